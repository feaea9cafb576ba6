"""Figures declared once: kind, unit and meaning.

Result columns, views, MLflow metrics, exports and `verify` are all derived from these declarations.
"""

import dataclasses
from typing import Any, Literal, get_args


@dataclasses.dataclass(frozen=True)
class Metric:
    """What one figure of a run means.

    Attributes
    ----------
    per : the view that it belongs to, if it is a list with a value for each UE or satellite
    entry : the name of one such value, which is its column in that view
    label : its name on a figure's axis, where `meaning` would not do as one
    less_is_better : whether a report ranks the lowest value first
    as_indices : whether the list is of the entries for which that value is true
    """

    kind: type[float] | type[int] | type[bool]
    meaning: str
    unit: str = ""
    per: Literal["", "ues", "satellites"] = ""
    entry: str = ""
    label: str = ""
    less_is_better: bool = False
    as_indices: bool = False


def metrics_of(holder: type[Any]) -> dict[str, Metric]:
    """The declaration of each field of the form `name: Annotated[TYPE, Metric(...)]`, in order."""
    annotations = {field.name: get_args(field.type) for field in dataclasses.fields(holder)}
    return {
        name: parts[-1]
        for name, parts in annotations.items()
        if parts and type(parts[-1]) is Metric
    }
