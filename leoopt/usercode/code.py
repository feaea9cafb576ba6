"""The code of a user's scheme: live in this process, or frozen to be keyed and sent."""

import hashlib
import linecache
import pickle
import pkgutil
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from leoopt.usercode.importer import Importer
from leoopt.usercode.modules import Module

Function = Callable[..., object]
# A file's name, a line's number and a function's name.
Place = tuple[str, int, str]

CELLS_FILE = "cells.py"
_MOST_PLACES = 5
_LONGEST_ERROR = 1000
_MOST_LOADED = 32

# The code that this process has imported, with the function of each entry. The newest is last.
_Loaded = tuple[Importer, dict[str | bytes, Function]]
_loaded: dict[tuple[object, ...], _Loaded] = {}


class SchemeError(RuntimeError):
    """A user's scheme went wrong. The message shows where in their code."""


class Code(ABC):
    """Where a scheme's function comes from."""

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


@dataclass(frozen=True, eq=False)
class FrozenCode(Code):
    """A function with the text of its local modules. It runs the same in any process.

    Attributes
    ----------
    entry : MODULE:FUNCTION or, if it is in no module, the pickled function
    description, listing, cells : in the latter case, those of its `Description`
    """

    modules: dict[str, Module]
    entry: str | bytes
    description: str = ""
    listing: str = ""
    cells: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def files(self) -> dict[str, str]:
        """The source to keep with the results, by relative path."""
        files = {module.path: module.text for module in self.modules.values() if module.file}
        name = "_" * (CELLS_FILE in files) + CELLS_FILE
        return files if isinstance(self.entry, str) else files | {name: self.listing}

    @cached_property
    def digest(self) -> str:
        """The hash of the source. It does not depend on where the files are."""
        texts = sorted(
            (module.path, module.text) for module in self.modules.values() if module.file
        )
        start = self.description or self.modules[str(self.entry).partition(":")[0]].path
        return hashlib.sha256(ascii((start, texts)).encode()).hexdigest()[:32]

    @property
    def importer(self) -> Importer:
        """A process imports each version of the modules once."""
        return self._load()[0]

    def _load(self) -> _Loaded:
        key = self.digest, *(module.file for module in self.modules.values())
        _loaded[key] = _loaded.pop(key) if key in _loaded else (Importer(self.modules), {})
        if len(_loaded) > _MOST_LOADED:
            del _loaded[next(iter(_loaded))]
        return _loaded[key]

    @contextmanager
    def opened(self) -> Iterator[Function]:
        """Whatever is raised meanwhile becomes a `SchemeError`."""
        importer, kept = self._load()
        with importer.active():
            try:
                if (entry := self.entry) not in kept:
                    kept[entry] = (
                        pkgutil.resolve_name(entry)
                        if isinstance(entry, str)
                        else pickle.loads(entry)
                    )
                yield kept[entry]
            except (Exception, SystemExit) as error:
                if isinstance(error, SchemeError) or type(error).__name__ == "BdbQuit":
                    raise
                raise SchemeError(self._explained(error)) from error

    def _explained(self, error: BaseException) -> str:
        frames = traceback.walk_tb(error.__traceback__)
        places = [(frame.f_code.co_filename, line, frame.f_code.co_name) for frame, line in frames]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            places.append((error.filename, error.lineno, "<module>"))
            text = error.msg
        return self.explain(f"{type(error).__name__}: {text}".removesuffix(": "), places[::-1])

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
