"""Describe a function that has no file of its own, as in a notebook, with all that it uses.

Two descriptions are equal only if the functions do the same. Where they were defined plays no
part, so running a cell again, or in a new kernel, changes nothing.
"""

import dis
import hashlib
import inspect
import linecache
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_SHOWN_LENGTH = 200
# What a class keeps about itself, and what follows from the rest of it.
BOOKKEEPING = frozenset(
    """__dict__ __weakref__ __module__ __doc__ __firstlineno__ __slotnames__ __annotations__
    __dataclass_fields__ __orig_bases__ __parameters__ _abc_impl""".split()  # noqa: SIM905
)


def home_of(thing: Any) -> ModuleType | None:
    """The module from which a function or class can be imported under its own name."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "")
    found: Any = module
    for name in str(getattr(thing, "__qualname__", "")).split("."):
        found = getattr(found, name, None)
    return module if found is thing and module and module.__name__ != "__main__" else None


def code_outline(code: CodeType) -> list[object]:
    """What compiled code does, without its file and lines."""
    constants = [
        code_outline(each) if isinstance(each, CodeType) else Description().of(each)
        for each in code.co_consts
    ]
    sizes = code.co_argcount, code.co_kwonlyargcount
    return [code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, sizes, constants]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class Uses(NamedTuple):
    """What some code and the functions inside it refer to."""

    names: dict[str, None]
    attributes: set[str]
    modules: set[str]


@cache
def code_uses(code: CodeType) -> Uses:
    """From its instructions."""
    uses, package = Uses({}, set(), set()), ""
    for step in _instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            uses.names[step.argval] = None
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            uses.attributes.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            uses.modules.add(package := step.argval)
        elif step.opname == "IMPORT_FROM":
            uses.modules.add(f"{package}.{step.argval}")
    return uses


class Description:
    """Walks from an object through the variables, functions and classes that it refers to.

    Attributes
    ----------
    listing : the variables and functions that were met, as source for a reader
    cells : the lines of each cell or script that those functions are from, by its file name
    names : the global names that they use
    """

    def __init__(self) -> None:
        self._modules: set[str] = set()
        self._attributes: set[str] = set()
        self.names: set[str] = set()
        self.listing: dict[str, None] = {}
        self.cells: dict[str, list[str]] = {}
        self._met: dict[int, tuple[int, object]] = {}

    def of(self, thing: Any) -> str:
        """A hash. Raises `TypeError` for what cannot be copied, such as an open file."""
        return hashlib.sha256(repr((type(thing).__name__, self._parts(thing))).encode()).hexdigest()

    def imports(self) -> set[str]:
        """The modules that were met, whose own content is not described, and their used parts."""
        found, new = set[str](), self._modules
        while new:
            found |= new
            new = {f"{module}.{name}" for module in new for name in self._attributes}
            new &= sys.modules.keys() - found
        return found

    def _parts(self, thing: Any) -> object:
        if type(thing) in _PLAIN:
            return thing
        if type(thing) is tuple:
            return list(map(self.of, thing))
        if type(thing) in (set, frozenset):
            return sorted(
                Description().of(each) if type(each) in _PLAIN else self.of(each) for each in thing
            )
        if isinstance(thing, ModuleType):
            self._modules.add(thing.__name__)
            return thing.__name__
        if callable(thing) and (home := home_of(thing)) and self._is_known_by_name(home):
            self._modules.add(home.__name__)
            return home.__name__, thing.__qualname__
        if id(thing) in self._met:
            return self._met[id(thing)][0]
        self._met[id(thing)] = len(self._met), thing  # kept alive, so that its id stays its own
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        return self._instance(thing)

    def _is_known_by_name(self, home: ModuleType) -> bool:
        return True

    def _function(self, function: FunctionType) -> object:
        code = function.__code__
        names, attributes, modules = code_uses(code)
        self._attributes |= attributes
        self._modules |= modules
        self.names |= names.keys()
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is not set yet
                used[name] = cell.cell_contents
        parts = [self.of(each) for each in (used, function.__defaults__, function.__kwdefaults__)]
        return *self._code(function, used), parts, self.of(vars(function))

    def _code(self, function: FunctionType, used: dict[str, object]) -> tuple[object, object]:
        source, code = "", function.__code__
        with suppress(OSError, SyntaxError):
            source = textwrap.dedent(inspect.getsource(code))
            self.cells[code.co_filename] = linecache.getlines(code.co_filename)
            self.listing |= dict.fromkeys(filter(None, map(definition, used, used.values())))
            self.listing[f"\n\n{source.rstrip()}\n\n"] = None
        self.cells.setdefault(code.co_filename, [])
        return source, code_outline(code)

    def _class(self, kind: type) -> object:
        if kind.__module__ == "builtins":
            return kind.__qualname__
        members = {name: value for name, value in vars(kind).items() if name not in BOOKKEEPING}
        return kind.__qualname__, self.of(kind.__bases__), self.of(members)

    def _instance(self, thing: Any) -> object:
        if type(thing) is list:
            return list(map(self.of, thing))
        if (
            type(thing) is dict
            or inspect.isgetsetdescriptor(thing)
            or inspect.ismemberdescriptor(thing)
        ):
            items = thing.items() if isinstance(thing, Mapping) else ()
            return [(self.of(key), self.of(value)) for key, value in items]
        if isinstance(thing, property):
            return self.of((thing.fget, thing.fset))
        # A cache or a compiler around a function has a state that changes no result.
        if type(thing).__module__.partition(".")[0] in ("builtins", "functools", "numba"):
            for name in ("__wrapped__", "func") if not hasattr(thing, "keywords") else ():
                if hasattr(thing, name):
                    return self.of((getattr(thing, name), getattr(thing, "targetoptions", None)))
        reduced = thing.__reduce_ex__(4)
        if isinstance(reduced, str):
            self._modules.add(str(getattr(thing, "__module__", "")))
            return reduced
        return [self.of(list(part) if isinstance(part, Iterator) else part) for part in reduced]


def definition(name: str, value: object) -> str | None:
    """The line that gives a variable its value, unless it is one of the functions listed."""
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" + ("" if name == value.__name__ else f" as {name}")
    if callable(value) and (home := home_of(value)):
        original = getattr(value, "__qualname__", name)
        return f"from {home.__name__} import {original}" + (
            "" if name == original else f" as {name}"
        )
    if callable(value) and getattr(value, "__name__", "") == name:
        return None
    shown = repr(value)
    is_whole = len(shown) <= _SHOWN_LENGTH and " at 0x" not in shown and "\n" not in shown
    return f"{name} = {shown}" if is_whole else f"{name} = ...  # a {type(value).__name__}"
