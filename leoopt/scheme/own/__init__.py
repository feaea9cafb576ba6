"""A user's own scheme: what it is given, how its code is keyed and carried, and how it is run."""
