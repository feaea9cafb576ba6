"""The state of some modules: the attributes of each, and of its classes, functions and closures.

Compared with that of a fresh import, it shows what a user has set by hand. Compared with itself
after a run, it shows whether the next run may use the same import.
"""

import ctypes
import dis
import gc
import hashlib
import inspect
import io
import re
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from leoopt.usercode.objects import BOOKKEEPING, Description

# The label of what holds a value, and the attribute's name.
Slot = tuple[str, str]
# The arguments by position, and those by name.
Call = tuple[list[object], dict[str, object]]
CACHED = type(cache(int))
_MOST_REMEMBERED = 200
_READER = re.compile(
    r"load(?!s)\w*|read\w*|genfromtxt|fromfile|mem\w*map|r?glob|listdir|getenv|environ"
    r"|open|connect|sql|dataset|\w*File|CDLL|subprocess|popen"
)


class Snapshot(Description):
    """A quick description that is in no key. It passes over what cannot be copied.

    Attributes
    ----------
    caches : the functions under `functools.cache` that were met
    """

    def __init__(self) -> None:
        super().__init__()
        self.caches: list[Any] = []

    def _instance(self, thing: Any) -> object:
        if isinstance(thing, CACHED):
            self.caches.append(thing)
        if type(thing) is np.ndarray and not thing.dtype.hasobject:
            return thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).digest()
        if isinstance(thing, ctypes.CDLL):  # it keeps each function that was looked up
            return thing._name
        if inspect.isgenerator(thing):
            return inspect.getgeneratorstate(thing)
        try:
            if isinstance(thing, io.IOBase):
                return thing.readable() and thing.tell()
            return super()._instance(thing)
        except Exception:
            return None

    def _code(self, function: FunctionType, used: dict[str, object]) -> tuple[object, object]:
        return "", steps(function.__code__)


def remembered(cached: Any, alive: Container[int] = ()) -> list[tuple[Call, str]]:
    """The calls that a cached function has answers to, and a hash of each answer.

    An argument that equals only itself can come again only if its id is among `alive`.
    """
    tables = (each for each in gc.get_referents(cached) if type(each) is dict)
    keys = [key for table in tables if table is not vars(cached) for key in table]
    calls: list[Call] = []
    for key in keys[:_MOST_REMEMBERED]:
        # A key has the arguments; a mark, then names and values in turn; and perhaps their types.
        parts = list(key) if type(key) is tuple else [key]
        mark = next((at for at, part in enumerate(parts) if type(part) is object), None)
        if cached.cache_parameters()["typed"]:
            del parts[len(parts) // 2 if mark is None else (2 * len(parts) + 1 - mark) // 3 :]
        pairs = [] if mark is None else parts[mark + 1 :]
        unique = (p for p in parts[:mark] + pairs if hash(p) == object.__hash__(p))
        if all(each is None or callable(each) or id(each) in alive for each in unique):
            calls.append((parts[:mark], dict(zip(pairs[::2], pairs[1::2], strict=True))))
    return [(call, Snapshot().of(cached(*call[0], **call[1]))) for call in calls]


@cache
def steps(code: CodeType) -> list[object]:
    """What code does, whether it was compiled with its module or, as IPython reloads it, alone."""
    left_out = ("PUSH_NULL", "EXTENDED_ARG", "NOP")
    kept = [step for step in dis.get_instructions(code) if step.opname not in left_out]
    found: list[object] = [code.co_varnames]
    for step in kept:
        value = step.argval
        if step.opcode in dis.hasjrel:
            value = sum(other.offset < value for other in kept)
        value = steps(value) if isinstance(value, CodeType) else Description().of(value)
        found.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    return found


def holders(modules: Mapping[str, ModuleType]) -> dict[str, Any]:
    """The modules and what is defined in them, by labels that another import gives them too."""
    found: dict[str, Any] = {}

    def visit(label: str, thing: Any, inside: tuple[int, ...]) -> None:
        if id(thing) in inside:
            return
        parts: dict[str, Any] = {}
        if isinstance(thing, ModuleType | type):
            if not inside or (isinstance(thing, type) and thing.__module__ in modules):
                found[label], parts = thing, _attributes(thing)
        elif isinstance(thing, FunctionType):
            parts = dict(zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True))
            if thing.__globals__.get("__name__") in modules:
                found[label := f"{label}@{thing.__code__.co_name}"] = thing
            else:  # a library's decorator, whose own state is no concern
                parts = {"__wrapped__": getattr(thing, "__wrapped__", None)}
        elif isinstance(thing, CellType):
            found[label], parts = thing, _attributes(thing)
        elif isinstance(thing, property):
            parts = {"fget": thing.fget}
        elif type(thing).__module__.partition(".")[0] in ("builtins", "functools", "numba"):
            parts = {"__wrapped__": getattr(thing, "__wrapped__", None)}
            if isinstance(thing, CACHED):
                found[label] = thing
        for name, part in parts.items():
            if part is not None:
                visit(f"{label}.{name}", part, (*inside, id(thing)))

    for name, module in modules.items():
        visit(name, module, ())
    return found


def _attributes(holder: Any) -> dict[str, Any]:
    if isinstance(holder, CellType):
        with suppress(ValueError):  # it is not set yet
            return {"cell_contents": holder.cell_contents}
        return {}
    own = {
        name: value
        for name, value in vars(holder).items()
        if name not in BOOKKEEPING
        and (not name.startswith("__") or (isinstance(holder, type) and callable(value)))
        and not (isinstance(holder, CACHED) and name == "cache_parameters")
    }
    if isinstance(holder, FunctionType):
        own |= {"__defaults__": holder.__defaults__, "__kwdefaults__": holder.__kwdefaults__}
    return own


def values(held: Mapping[str, Any]) -> dict[Slot, Any]:
    """The value of each slot."""
    return {
        (label, name): value
        for label, holder in held.items()
        for name, value in _attributes(holder).items()
    }


def described(held: Mapping[str, Any]) -> dict[Slot, str]:
    """A hash of each slot's value."""
    return {slot: Snapshot().of(value) for slot, value in values(held).items()}


def caches_among(held: Mapping[str, Any]) -> list[Any]:
    """The cached functions."""
    return [holder for holder in held.values() if isinstance(holder, CACHED)]


def shown(slot: Slot) -> str:
    """A slot as a user would write it."""
    parts = (part.partition("@")[0] for part in ".".join(slot).split("."))
    return ".".join(part for part in parts if part not in ("__wrapped__", "cell_contents"))


class Reach(Snapshot):
    """What a function can get at through its variables and helpers, also in these modules.

    Attributes
    ----------
    seems_to_read : whether it calls anything that is named like a reader of files
    """

    def __init__(self, modules: Iterable[str], function: object) -> None:
        super().__init__()
        self._own = {name: sys.modules[name] for name in modules if name in sys.modules}
        self.of(function)
        done: set[Slot] = set()
        while new := {*self._used_parts()} - done:
            done |= new
            self.of([vars(self._own[module])[name] for module, name in new])
        self.seems_to_read = any(map(_READER.fullmatch, self._attributes | self.names))

    def _used_parts(self) -> Iterator[Slot]:
        for name in self._modules & self._own.keys():
            for each in vars(self._own[name]):
                if each in self._attributes or f"{name}.{each}" in self._modules:
                    yield name, each

    def _is_known_by_name(self, home: ModuleType) -> bool:
        return home.__name__ not in self._own

    def uses(self, slot: Slot) -> bool:
        """Whether the function may get at this variable of a module."""
        by_name = self.names | self._attributes
        is_open = not by_name.isdisjoint(("globals", "vars", "getattr", "__dict__", "eval"))
        return is_open or slot[1] in by_name or ".".join(slot) in self._modules

    def stale_cache(self, at_import: Container[str]) -> str | None:
        """The name of a cached function which a worker would fill with other values."""
        for cached in self.caches:
            for (given, named), value in remembered(cached, self._met):
                anew = partial(_answer, partial(cached.__wrapped__, *given, **named))
                # What comes out differently each time, as a CVXPY problem does, cannot be judged.
                if value not in at_import and value != (now := anew()) and now == anew():
                    return str(cached.__name__)
        return None


def _answer(function: Callable[[], object]) -> str:
    try:
        return Snapshot().of(function())
    except Exception:
        return ""
