"""The runs that a user's `--where` selects."""

from pathlib import Path

import duckdb

from leoopt.core.errors import InputError

from .views import open_views


def matching_runs(folder: Path, condition: str) -> set[tuple[str, str]]:
    """The `experiment` and `run_key` of each row of the view `runs` that meets an SQL condition."""
    with open_views(folder) as connection:
        try:
            # `filter` takes one expression and nothing else.
            chosen = connection.view("runs").filter(condition).select("experiment, run_key")
            return set(chosen.fetchall())
        except (duckdb.Error, ValueError) as error:
            raise InputError(
                f"--where {condition!r}: {str(error).strip()}\nGive a condition on the columns of "
                "`runs`, with text in single quotes, as in --where \"scheme = 'dd_g'\"."
            ) from None
