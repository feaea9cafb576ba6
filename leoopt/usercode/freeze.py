"""Freeze a user's code, from its file, its module or the function itself."""

import functools
import importlib
import io
import logging
import marshal
import os
import pickle
import re
import sys
from dataclasses import replace
from importlib.machinery import SourceFileLoader
from os.path import expanduser, isfile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.usercode import state
from leoopt.usercode.code import FrozenCode, Function, UserCodeError
from leoopt.usercode.importer import Importer
from leoopt.usercode.inputs import Inputs
from leoopt.usercode.modules import Module, ModuleReader
from leoopt.usercode.objects import Description, definition, home_of
from leoopt.usercode.watch import Watch, watching

_MOST_PICKLE_BYTES = 20_000_000


def from_text(noun: str, place: str, name: str) -> FrozenCode:
    """The function `name` of a file or a module. This imports it, to see that it is there."""
    if place.endswith(".py") and not isfile(expanduser(place)):  # noqa: PTH111, PTH113
        near = (str(path) for path in Path(place).parent.glob("*.py"))
        raise InputError(
            f"{noun} names {place}, but there is no such file.{suggestion(place, near)}"
        )
    reader = ModuleReader()
    if place.endswith(".py"):
        module = reader.add_file(Path(place))
    elif all(map(str.isidentifier, place.split("."))) and reader.add(place, anywhere=True):
        module = place
    else:
        raise InputError(
            f"{noun} names the module {place}, but it is not in the working directory or on "
            f"Python's path. To name a file, write FILE.py:{name}."
        )
    return _imported(noun, reader, module, name)


def _code(modules: dict[str, Module], entry: str | bytes) -> FrozenCode:
    file = modules[entry.partition(":")[0]].file if isinstance(entry, str) else None
    inputs = Inputs(str(Path.cwd()), str(Path(file).parent if file else Path.cwd()))
    return FrozenCode(dict(modules), entry, inputs)


def _imported(noun: str, reader: ModuleReader, module: str, name: str) -> FrozenCode:
    """Importing shows what reading cannot: `import_module`, and additions to `sys.path`."""
    while True:
        code, failure = _code(reader.modules, f"{module}:{name}"), None
        try:
            with watching(code.watch()) as watch, code.opened() as function:
                reach = state.Reach(code.modules, function)
        except UserCodeError as error:
            failure = error
        importer = code.importer
        added = [Path(path) for path in importer.search_path if path not in sys.path]
        reader.roots[:0] = added
        for other in importer.missed:
            reader.add(other)
        for other, read in code.modules.items() if added else ():
            reader.follow(read, other.rpartition(".")[0] if read.folders is None else other)
        if len(reader.modules) == len(code.modules):
            break
    with importer.active():
        found = vars(sys.modules[module]) if module in sys.modules else None
    if found is not None and not callable(found.get(name)):
        own = [key for key, value in found.items() if getattr(value, "__module__", "") == module]
        hint = suggestion(name, own) or f" It has {', '.join(own) or 'none'}."
        raise InputError(f"{code.modules[module].path} has no function {name}.{hint}")
    if failure:
        raise InputError(f"Cannot import {noun} {name}: {failure}") from failure.__cause__
    return _with_inputs(code, watch, reach)


def _with_inputs(code: FrozenCode, watch: Watch, reach: state.Reach) -> FrozenCode:
    """With what its import has read."""
    inputs = code.inputs.adding(watch.seen)
    return replace(code, inputs=replace(inputs, seems_to_read=reach.seems_to_read))


def from_function(noun: str, function: Function) -> FrozenCode:
    """A module's function is frozen as its module. Any other is pickled with what it uses.

    Either way, what was set on a module since its import goes along.
    """
    home, name, reader = home_of(function), getattr(function, "__qualname__", ""), ModuleReader()
    if home and name.isidentifier() and reader.add(home.__name__, anywhere=True):
        code = _imported(noun, reader, home.__name__, name)
    else:
        _check_not_replaced(function)
        content, description = _pickled(function, f"The {noun}", reader)
        code = _noting(_code(reader.modules, content), description, function)
    while True:
        reach = state.Reach(code.modules, function)
        with watching(code.watch()) as watch:
            loaded, changed, at_import = _changes(code, reach)
        for slot, value in changed.items():
            _pickled(value, f"{state.shown(slot)}, which was set after the import,", reader)
        if len(reader.modules) == len(code.modules):
            break
        code = replace(code, modules=dict(reader.modules))
    if stale := reach.stale_cache(at_import):
        raise InputError(
            f"The cache of {stale} holds a value that it would not return now. "
            f"Call {stale}.cache_clear(), or keep that value in a variable."
        )
    if changed:
        content, description = _pickled(changed, f"The {noun}", reader)
        names = dict.fromkeys(map(state.shown, changed))
        lines = map(definition, map(state.shown, changed), changed.values())
        description.listing |= dict.fromkeys(filter(None, lines))
        code = _noting(replace(code, state=pickle.dumps((loaded, content))), description, changed)
        logging.getLogger("leoopt").info(
            f"{', '.join(names)}: taken as set in this process, not as the files have it."
        )
    return _with_inputs(code, watch, reach)


def _pickled(thing: object, title: str, reader: ModuleReader) -> tuple[bytes, Description]:
    """The reader gets the modules that it needs."""
    description, content = Description(), io.BytesIO()
    remedy = "Make that inside the function, or name the function as 'FILE.py:FUNCTION'."
    try:
        _Pickler(content).dump(thing)
        description.of(thing)
    except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
        raise InputError(
            f"{title} uses something that cannot be sent to a worker ({error}). {remedy}"
        ) from None
    if content.tell() > _MOST_PICKLE_BYTES:
        raise InputError(
            f"{title} uses {content.tell():,} bytes of data, but the limit is "
            f"{_MOST_PICKLE_BYTES:,}. {remedy}"
        )
    if "globals" in description.names:
        raise InputError(f"{title} calls globals(), which hides what it uses. Name each variable.")
    for name in filter(None, sorted(description.imports())):
        reader.add(name)
    return content.getvalue(), description


def _noting(code: FrozenCode, description: Description, thing: object) -> FrozenCode:
    """With the hash and the listing of something that is pickled."""
    lines = sorted(description.listing, key=lambda text: not text.startswith(("import ", "from ")))
    listing = "\n".join(lines).replace("\n" * 5, "\n" * 3).strip() or "# Python kept no source."
    return replace(
        code,
        description=code.description + Description().of(thing),
        listing=f"{code.listing}{listing}\n",
        cells=code.cells | description.cells,
    )


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        # It would be sent by name, and a worker has no notebook to look that up in.
        if isinstance(thing, state.CACHED) and not home_of(thing):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        # cloudpickle would drop the file's name, by which the user's lines are known.
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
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


def _changes(
    code: FrozenCode, reach: state.Reach
) -> tuple[list[str], dict[state.Slot, object], set[str]]:
    """The modules imported here, their values that the files do not give, and what those cache."""
    ours = {
        name: module
        for name, read in code.modules.items()
        if (file := getattr(module := sys.modules.get(name), "__file__", None))
        and module is not None
        and os.path.realpath(file) == os.path.realpath(read.file or ".")
    }
    held = state.holders(ours)
    got = state.described(held)
    try:
        with code.running(Importer(code.modules)):
            fresh = state.holders({name: importlib.import_module(name) for name in ours})
            wanted = state.described(fresh)
            kept = {v for each in state.caches_among(fresh) for _, v in state.remembered(each)}
    except UserCodeError as error:
        raise InputError(f"Cannot import your code: {error}") from error.__cause__
    stale = [slot for slot in wanted if slot[0] in held and slot not in got]
    for label in (label for label in fresh if isinstance(held.get(label), FunctionType)):
        # pytest, for one, compiles other code than the file has.
        is_plain = type(held[label].__globals__.get("__loader__")) is SourceFileLoader
        if is_plain and state.steps(held[label].__code__) != state.steps(fresh[label].__code__):
            stale.append((label, "__wrapped__"))
    if stale:
        name = max((name for name in ours if f"{stale[0][0]}.".startswith(f"{name}.")), key=len)
        raise InputError(
            f"{state.shown(stale[0])} is not what {ours[name].__file__} makes it: the file was "
            f"edited after it was imported. Call importlib.reload({name}), or name the function "
            "as 'FILE.py:FUNCTION'."
        )
    # A reload leaves behind the names that the file has lost.
    words = {w for module in code.modules.values() for w in re.findall(r"\w+", module.text)}
    words |= set(re.findall(r"\w+", code.listing))
    changed = {
        slot: value
        for slot, value in state.values(held).items()
        if slot[0] in fresh
        and got[slot] != wanted.get(slot)
        and (slot in wanted or (slot[1] in words and not isinstance(value, ModuleType)))
    }
    # What each import makes anew, as a start time, would give new keys though nothing uses it.
    if idle := [slot for slot in changed if slot[0] in ours and not reach.uses(slot)]:
        with code.running(Importer(code.modules)):
            again = state.described(state.holders({n: importlib.import_module(n) for n in ours}))
        for slot in idle:
            if again.get(slot) != wanted.get(slot):
                del changed[slot]
    return list(ours), changed, kept
