"""Freeze a user's code, from its file, its module or the function itself."""

import functools
import importlib
import inspect
import io
import pickle
import sys
from importlib.machinery import SourceFileLoader
from os.path import expanduser, isfile
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.usercode.code import FrozenCode, Function, SchemeError
from leoopt.usercode.modules import ModuleReader
from leoopt.usercode.objects import Description, code_outline, home_of

_MOST_PICKLE_BYTES = 20_000_000
_DATA = (bool, int, float, str, tuple, list, dict, set, np.ndarray)
_CACHED = type(functools.cache(int))


def from_text(place: str, name: str) -> FrozenCode:
    """The function `name` of a file or a module. This imports it, to see that it is there."""
    if place.endswith(".py") and not isfile(expanduser(place)):  # noqa: PTH111, PTH113
        near = (str(path) for path in Path(place).parent.glob("*.py"))
        raise InputError(
            f"scheme names {place}, but there is no such file.{suggestion(place, near)}"
        )
    reader = ModuleReader()
    if place.endswith(".py"):
        module = reader.add_file(Path(place))
    elif all(map(str.isidentifier, place.split("."))) and reader.add(place, anywhere=True):
        module = place
    else:
        raise InputError(
            f"scheme names the module {place}, but it is not in the working directory or on "
            f"Python's path. To name a file, write FILE.py:{name}."
        )
    return _imported(reader, module, name)


def _imported(reader: ModuleReader, module: str, name: str) -> FrozenCode:
    """Importing shows what reading cannot: `import_module`, and additions to `sys.path`."""
    while True:
        code = FrozenCode(dict(reader.modules), f"{module}:__dict__")
        found: Any = {}
        failure = None
        try:
            with code.opened() as found:
                pass
        except SchemeError as error:
            failure = error
        added = [Path(path) for path in code.importer.search_path if path not in sys.path]
        reader.roots[:0] = added
        for other in code.importer.missed:
            reader.add(other)
        for other, read in code.modules.items() if added else ():
            reader.follow(read, other.rpartition(".")[0] if read.folders is None else other)
        if len(reader.modules) == len(code.modules):
            break
    if failure:
        raise InputError(f"Cannot import scheme {name}: {failure}") from failure.__cause__
    if not callable(found.get(name)):
        own = [key for key, value in found.items() if getattr(value, "__module__", "") == module]
        hint = suggestion(name, own) or f" It has {', '.join(own) or 'none'}."
        raise InputError(f"{code.modules[module].path} has no function {name}.{hint}")
    return FrozenCode(code.modules, f"{module}:{name}")


def from_function(function: Function) -> FrozenCode:
    """A module's function is frozen as its module. Any other is pickled with what it uses."""
    home, name, reader = home_of(function), getattr(function, "__qualname__", ""), ModuleReader()
    if home and name.isidentifier() and reader.add(home.__name__, anywhere=True):
        code = _imported(reader, home.__name__, name)
    else:
        _check_not_replaced(function)
        code = _pickled(function, reader)
    _check_as_on_disk(code)
    return code


def _pickled(function: Function, reader: ModuleReader) -> FrozenCode:
    description, content = Description(), io.BytesIO()
    remedy = "Make that inside the function, or move the function to a file of its own."
    try:
        _Pickler(content).dump(function)
        digest = description.of(function)
    except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
        raise InputError(
            f"The scheme uses something that cannot be sent to a worker ({error}). {remedy}"
        ) from None
    if content.tell() > _MOST_PICKLE_BYTES:
        raise InputError(
            f"The scheme uses {content.tell():,} bytes of data, but the limit is "
            f"{_MOST_PICKLE_BYTES:,}. {remedy}"
        )
    for name in filter(None, sorted(description.imports())):
        reader.add(name)
    lines = sorted(description.listing, key=lambda text: not text.startswith(("import ", "from ")))
    listing = "\n".join(lines).replace("\n" * 5, "\n" * 3).strip() or "# Python kept no source."
    return FrozenCode(reader.modules, content.getvalue(), digest, f"{listing}\n", description.cells)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        # It would be sent by name, and a worker has no notebook to look that up in.
        if isinstance(thing, _CACHED) and not home_of(thing):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Function, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _check_not_replaced(function: Function) -> None:
    """After a reload, a name from `from mine import nearest` still is the old function."""
    if isinstance(function, FunctionType) and function.__module__ != "__main__":
        new = getattr(sys.modules.get(function.__module__), function.__qualname__, None)
        if (
            isinstance(new, FunctionType)
            and new.__code__.co_filename == function.__code__.co_filename
        ):
            raise InputError(
                f"{function.__qualname__} is from before {function.__module__} was reloaded. Run "
                f"`from {function.__module__} import {function.__qualname__}` again."
            )


def _check_as_on_disk(code: FrozenCode) -> None:
    """Workers run the files. So they must hold what this process has imported from them."""
    loaded = {name: sys.modules.get(name) for name in code.modules}
    for name, theirs in loaded.items():
        file = getattr(theirs, "__file__", None)
        if theirs is None or not file or not Path(file).samefile(code.modules[name].file or "."):
            continue
        with code.importer.active():
            try:
                fresh = importlib.import_module(name)
            except Exception as error:
                raise InputError(
                    f"Cannot import {file}: {type(error).__name__}: {error}"
                ) from error
            wanted = _outlines(fresh, theirs)
        got = _outlines(theirs, theirs, wanted)
        if differing := [key for key in wanted if got.get(key) != wanted[key]]:
            raise InputError(
                f"{name}.{differing[0]} is not what {file} makes it: the file was edited after it "
                f"was imported, or the value was changed. A sweep runs the file. Call "
                f"importlib.reload({name}), or name the scheme as 'FILE.py:FUNCTION'."
            )


def _outlines(module: ModuleType, original: ModuleType, only: Any = None) -> dict[str, object]:
    """The module's own functions, methods and data. What starts empty is taken for a cache."""
    things = {key: value for key, value in vars(module).items() if not key.startswith("__")}
    for key, kind in list(things.items()):
        if isinstance(kind, type) and kind.__module__ == module.__name__:
            things |= {
                f"{key}.{name}": member
                for name, member in vars(kind).items()
                if name[0] != "_" or callable(member)
            }
    # pytest, for one, compiles other code than the file has.
    has_plain_code = type(original.__loader__) is SourceFileLoader
    outlines: dict[str, object] = {}
    for key, thing in things.items():
        if only is not None and key not in only:
            continue
        try:
            if callable(thing) and isinstance(function := inspect.unwrap(thing), FunctionType):
                if has_plain_code and function.__module__ == module.__name__:
                    defaults = Description().of((function.__defaults__, function.__kwdefaults__))
                    outlines[key] = code_outline(function.__code__), defaults
            elif type(thing) in _DATA and (type(thing) not in (list, dict, set) or thing):
                outlines[key] = Description().of(thing)
        except (TypeError, ValueError, RecursionError):
            continue
    return outlines
