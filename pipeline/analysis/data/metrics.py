"""A user's own figure of a run: a function of its `Result`, or an SQL expression."""

import copy
import math
import numbers
import re
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from leoopt.core.errors import InputError
from leoopt.scheme.result import Result
from leoopt.usercode.code import Code, LiveCode, UserCodeError
from leoopt.usercode.function import frozen
from leoopt.usercode.options import Role

from ...compare.handovers import FIGURES
from ...compare.labels import is_metric, unknown_metric
from ...compare.runs import ExperimentRuns
from ...record.rows import result_of
from ...record.schema import SCHEMA
from .views import open_views

Given = str | Callable[[Result], float]

_METRIC = Role("metric", "result", "metric", "metric")
_FUNCTION = re.compile(r".+\.py(:\w*)?|[\w.]+:\w+")
_ALIAS = re.compile(r'(.*\S)\s+AS\s+(?:(\w+)|"([^"]+)")\s*', re.IGNORECASE | re.DOTALL)
# Columns of the comparison's own tables.
_TAKEN = ("value", "point", "method", "file", "short", "time_s", "demand_met", "unit", "metric")


def name_of_metric(given: Given) -> str:
    """What tables and figures call it. A name that a column has already is put in brackets."""
    if isinstance(given, str) and is_metric(given):
        return given
    if callable(given):
        name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
        name = str(name).replace("<lambda>", "your_metric")
    elif not isinstance(given, str) or not given.strip():
        raise InputError(
            f"The metric is {given!r}, but must be a column, an SQL expression or a function."
        )
    elif _FUNCTION.fullmatch(given):
        name = given.rpartition(":")[2]
    else:
        alias = _ALIAS.fullmatch(given)
        name = " ".join((alias[2] or alias[3] if alias else given).split())
    return f"({name})" if is_metric(name) or name in (*_TAKEN, *FIGURES, *SCHEMA.names) else name


def with_metric(results: ExperimentRuns, given: Given | None) -> ExperimentRuns:
    """The runs, with a column for the metric. As for a stored one, only `ok` runs have a value."""
    if given is None or ((name := name_of_metric(given)) is given and is_metric(name)):
        return results
    solved = results.runs[results.runs.status == "ok"]
    if callable(given):
        values = _called(LiveCode(given), name, results, solved)
    elif _FUNCTION.fullmatch(given):
        try:
            values = _called(frozen(_METRIC, given).code, name, results, solved)
        except UserCodeError as error:
            raise InputError(f"Metric {name} failed. {error}") from error.__cause__
    else:
        values = solved.run_key.map(sql_values(results.folder, "runs", given))
    for key in solved.run_key[np.isinf(values)][:1]:
        raise InputError(
            f"Metric {name} is infinite for run {key}, so it has no mean. Give NULL or NaN for a "
            "run that has no value."
        )
    changed = copy.copy(results)
    changed.runs = results.runs.assign(**{name: values})
    return changed


def _called(code: Code, name: str, results: ExperimentRuns, solved: pd.DataFrame) -> pd.Series:
    values = pd.Series(math.nan, solved.index)
    for _, runs in solved.groupby("file"):
        found = list(map(result_of, results.whole_rows(runs)))
        with code.opened() as function:
            returned = list(map(function, found))
        for value in returned:
            if not isinstance(value, numbers.Real | np.bool_ | None):
                raise InputError(f"Metric {name} returned {value!r:.80}, but must return a number.")
        values[runs.index] = np.array(returned, float)
    return values


def sql_values(folder: Path, view: str, expression: str) -> pd.Series:
    """An expression's value in each row of a view, by `run_key`."""
    alias = _ALIAS.fullmatch(expression)
    with open_views(folder) as connection:
        try:
            value = duckdb.SQLExpression(alias[1] if alias else expression)
            table = connection.view(view).select(duckdb.ColumnExpression("run_key"), value)
            if len(table.types) != 2 or str(table.types[1]) == "VARCHAR":
                raise ValueError("It must give one number.")
            number = "#1 AS run_key, CAST(#2 AS DOUBLE) AS number"
            return table.select(number).df().set_index("run_key").number
        except (duckdb.Error, ValueError) as error:
            if expression.isidentifier():
                raise InputError(unknown_metric(expression)) from None
            raise InputError(
                f"The metric {expression!r}: {str(error).strip()}\nGive an SQL expression over the "
                "columns of `runs`, such as 'sum_rate / n_ues', or a function as FILE.py:FUNCTION."
            ) from None
