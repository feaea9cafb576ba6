"""A user's function: live in this process, or frozen to be keyed and sent."""

import hashlib
import importlib
import linecache
import os
import pickle
import pkgutil
import random
import re
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from leoopt.usercode.importer import Importer
from leoopt.usercode.inputs import Inputs
from leoopt.usercode.modules import Module
from leoopt.usercode.state import Snapshot, caches_among, described, holders, remembered
from leoopt.usercode.watch import Watch, environment, environment_restored, watching

Function = Callable[..., object]
# A file's name, a line's number and a function's name.
Place = tuple[str, int, str]

CELLS_FILE = "cells.py"
_MOST_PLACES = 5
_LONGEST_ERROR = 1000
_MOST_LOADED = 32


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def places_of(error: BaseException) -> list[Place]:
    """Where it was raised, the innermost place first."""
    frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    return [(frame.f_code.co_filename, line, frame.f_code.co_name) for frame, line in frames]


class UserCodeError(RuntimeError):
    """A user's code went wrong. The message shows where."""


class UnknownInputError(UserCodeError):
    """A user's code has read something that its key lacks. `names` has all that it read."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


class Code(ABC):
    """Where a user's function comes from."""

    @abstractmethod
    def opened(self) -> AbstractContextManager[Function]:
        """The function, which may be called until the context ends."""

    @abstractmethod
    def line(self, file: str, number: int) -> tuple[str, str] | None:
        """A file's short name and the text of its line, if the file is the user's."""

    def explain(self, problem: str, places: Iterable[Place]) -> str:
        """A problem, and under it the user's lines among `places`, the innermost first."""
        lines = [
            f"  at {found[0]}, line {number}, in {function}: {found[1].strip()[:150]}".rstrip(": ")
            for file, number, function in places
            if (found := self.line(file, number))
        ]
        return "\n".join([problem[:_LONGEST_ERROR], *list(dict.fromkeys(lines))[:_MOST_PLACES]])


@dataclass(frozen=True)
class LiveCode(Code):
    """A function that is simply called. Its exceptions reach the caller as they are."""

    function: Function

    def opened(self) -> AbstractContextManager[Function]:
        return nullcontext(self.function)

    def line(self, file: str, number: int) -> tuple[str, str]:
        return Path(file).name, linecache.getline(file, number)


@dataclass
class _Import:
    """One import of some code. It serves call after call, until one changes its state.

    Attributes
    ----------
    seen : the inputs that the import read
    has_seeded : whether it touched Python's or NumPy's global generator
    variables, directory : the environment variables that it set, and where it went
    """

    importer: Importer
    function: Function | None = None
    state: object = None
    is_clean: bool = False
    has_seeded: bool = False
    empty: list[Any] = field(default_factory=list)
    seen: dict[str, str | None] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    directory: Path = Path()

    def state_now(self) -> object:
        """Caches that the import left empty are emptied again, as that is all that it takes."""
        held, snapshot = holders(self.importer.loaded()), Snapshot()
        function = snapshot.of(self.function)
        caches = [*caches_among(held), *snapshot.caches]
        if self.state is None:
            self.empty = [each for each in caches if not each.cache_info().currsize]
        for each in self.empty:
            each.cache_clear()
        draws = _global_draws() if self.has_seeded else None
        return described(held), function, [v for c in caches for _, v in remembered(c)], draws


def _global_draws() -> object:
    return random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002


# The newest is last.
_imports: dict[tuple[object, ...], _Import] = {}


@dataclass(frozen=True, eq=False)
class FrozenCode(Code):
    """A function with its local modules, its state and its inputs. It runs the same anywhere.

    Attributes
    ----------
    entry : MODULE:FUNCTION or, if it is in no module, the pickled function
    state : the pickled values that were set on the modules after their import, by their slots
    description : the hash of all that is pickled
    listing, cells : those of its `Description`
    """

    modules: dict[str, Module]
    entry: str | bytes
    inputs: Inputs
    state: bytes = b""
    description: str = ""
    listing: str = ""
    cells: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def files(self) -> dict[str, str]:
        """The source to keep with the results, by relative path."""
        files = {module.path: module.text for module in self.modules.values() if module.file}
        name = "_" * (CELLS_FILE in files) + CELLS_FILE
        return files | {name: self.listing} if self.listing else files

    @cached_property
    def source_digest(self) -> str:
        """The hash of the source and the state. It does not depend on where the files are."""
        texts = sorted(
            (module.path, module.text) for module in self.modules.values() if module.file
        )
        if isinstance(self.entry, bytes):
            return _hash(self.description, texts)
        return _hash(self.modules[self.entry.partition(":")[0]].path + self.description, texts)

    @cached_property
    def digest(self) -> str:
        """The hash of all that decides what the function does."""
        identity = self.inputs.identity
        return _hash(self.source_digest, identity) if identity else self.source_digest

    def watch(self) -> Watch:
        """A new watch of this code."""
        return Watch(self.inputs, self._sources, self._words)

    @cached_property
    def _words(self) -> set[str]:
        return set(re.findall(r"""['"]([\w./-]+)(?=['"])""", "".join(self.files.values())))

    @cached_property
    def _sources(self) -> frozenset[str]:
        return frozenset(filter(None, (m.file for m in self.modules.values()))).union(self.cells)

    @property
    def _import_key(self) -> tuple[object, ...]:
        name = self.entry if isinstance(self.entry, str) else ""
        return self.source_digest, name, self._sources, Path.cwd()

    @property
    def importer(self) -> Importer:
        """That of the last call in this process."""
        return _imports[self._import_key].importer

    @contextmanager
    def opened(self) -> Iterator[Function]:
        """The function in the state in which it was frozen, whatever earlier calls did to it."""
        with watching(self.watch()) as watch:
            kept = _imports.pop(key := self._import_key, None)
            if kept and kept.is_clean and watch.would_see(kept.seen):
                watch.seen |= kept.seen
            else:
                kept = _Import(Importer(self.modules))
            _imports[key], kept.is_clean = kept, False
            if len(_imports) > _MOST_LOADED:
                del _imports[next(iter(_imports))]
            with self._entered(kept, watch) as function:
                yield function
                kept.is_clean = kept.state_now() == kept.state

    def with_memory(self) -> Function:
        """The function, imported anew, which keeps its state from call to call.

        It is refused an input that the key does not hold.
        """
        kept = _Import(Importer(self.modules))

        def call(*arguments: object, **options: object) -> object:
            with watching(self.watch()) as watch, self._entered(kept, watch) as function:
                returned = function(*arguments, **options)
            self._check_inputs(watch)
            return returned

        return call

    def call(self, *arguments: object, **options: object) -> object:
        """One call of `opened`, which is refused an input that the key does not hold."""
        with watching(self.watch()) as watch, self.opened() as function:
            returned = function(*arguments, **options)
        self._check_inputs(watch)
        return returned

    def _check_inputs(self, watch: Watch) -> None:
        for name, found in watch.seen.items():
            if found and found != self.inputs.found.get(name):
                raise UnknownInputError(
                    f"Your code reads {name}, which has changed since the sweep began or was not "
                    "read then, and so is in no key. Read it at the top of the file.",
                    list(watch.seen),
                )

    @contextmanager
    def _entered(self, kept: _Import, watch: Watch) -> Iterator[Function]:
        with self.running(kept.importer):
            os.environ.update(kept.variables)
            os.chdir(kept.directory)
            if kept.function is None:
                variables, draws = environment(), _global_draws()
                kept.function, kept.directory = self._imported(), Path.cwd()
                kept.variables = dict(environment().items() - variables.items())
                kept.has_seeded = draws != _global_draws()
                watch.catch_up()
                kept.state, kept.seen = kept.state_now(), dict(watch.seen)
            watch.on_call()
            yield kept.function

    def _imported(self) -> Function:
        if self.state:
            names, content = pickle.loads(self.state)
            held = holders({name: importlib.import_module(name) for name in names})
            for (label, name), value in pickle.loads(content).items():
                setattr(held[label], name, value)
        entry = self.entry
        function: Function = (
            pkgutil.resolve_name(entry) if isinstance(entry, str) else pickle.loads(entry)
        )
        return function

    @contextmanager
    def running(self, importer: Importer) -> Iterator[None]:
        """What is raised meanwhile becomes a `UserCodeError`. The process is left as it was."""
        with importer.active(), environment_restored():
            try:
                yield
            except (Exception, SystemExit) as error:
                if isinstance(error, UserCodeError) or type(error).__name__ == "BdbQuit":
                    raise
                raise UserCodeError(self._explained(error)) from error

    def _explained(self, error: BaseException) -> str:
        places = places_of(error)
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            places.insert(0, (error.filename, error.lineno, "<module>"))
            text = error.msg
        return self.explain(f"{type(error).__name__}: {text}".removesuffix(": "), places)

    def line(self, file: str, number: int) -> tuple[str, str] | None:
        own = next((module for module in self.modules.values() if module.file == file), None)
        if own:
            name, lines = own.path, own.text.split("\n")
        elif file in self.cells:
            is_cell = file.startswith("<") or Path(file).stem.isdecimal()
            name, lines = "its cell" if is_cell else Path(file).name, self.cells[file]
        else:
            return None
        return name, "".join(lines[number - 1 : number])
