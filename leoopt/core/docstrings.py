"""Add to a docstring what the declarations of settings and figures say, for `help` to show."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from leoopt.core.metrics import metrics_of
from leoopt.core.settings import Settings

Holder = TypeVar("Holder", bound=type[Any])
Target = TypeVar("Target", bound=Callable[..., Any])

_SHAPES = {"": "", "ues": "(K,), ", "satellites": "(L,), "}


def lists_fields(holder: Holder) -> Holder:
    """Decorate a group of settings, or a class of figures."""
    if issubclass(holder, Settings):
        _append(holder, "Parameters", _settings(holder))
    else:
        _append(holder, "Figures", _figures(holder))
    return holder


def lists_settings(group: type[Settings]) -> Callable[[Target], Target]:
    """Decorate a function that takes the settings of this group as `**settings`."""

    def decorate(function: Target) -> Target:
        _append(function, "Settings", _settings(group, *inspect.signature(function).parameters))
        return function

    return decorate


def _settings(group: type[Settings], *left_out: str) -> Iterator[str]:
    defaults = group.defaults()
    for name, rule in group.rules().items():
        if name not in left_out:
            shown = f"{defaults[name]:g}" if type(defaults[name]) is float else repr(defaults[name])
            yield f"{name} : {rule.meaning} ({rule.describe()}; default {shown})"


def _figures(holder: type[Any]) -> Iterator[str]:
    for name, metric in metrics_of(holder).items():
        shape = "the indices of the " if metric.as_indices else _SHAPES[metric.per]
        yield f"{name} : {shape}{metric.meaning}{metric.unit and f', in {metric.unit}'}"


def _append(target: object, heading: str, entries: Iterator[str]) -> None:
    lines = (textwrap.fill(entry, 96, subsequent_indent="    ") for entry in entries)
    target.__doc__ = "\n".join(
        [inspect.cleandoc(target.__doc__ or ""), "", heading, "-" * len(heading), *lines]
    )
