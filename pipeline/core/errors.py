"""The error that ends a sweep whose input was fine."""


class SweepError(Exception):
    """The sweep cannot go on. The message says why and what to do; finished rows are kept."""
