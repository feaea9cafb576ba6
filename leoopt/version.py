"""The release, and the version of the mathematics inside it."""

__version__ = "0.1.0"

# Part of every run key. Raise it when the same inputs would give another result.
MODEL_VERSION = 1
