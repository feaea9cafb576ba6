"""A user's own code: how it is loaded, keyed, and carried to other processes."""
