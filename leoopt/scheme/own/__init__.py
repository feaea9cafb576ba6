"""A user's own scheme: what it is given, and how it is run."""
