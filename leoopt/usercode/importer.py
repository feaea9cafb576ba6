"""Import modules from the text that was read, so that what runs is what was hashed.

It needs no file, and two versions of a module can take turns in one process.
"""

import importlib.abc
import linecache
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

from leoopt.usercode.modules import Module, is_local

_one_at_a_time = threading.RLock()


def is_importing() -> bool:
    """Whether this thread is running the top level of a user's module."""
    frame = sys._getframe()
    while frame.f_back and frame.f_code is not Importer.exec_module.__code__:
        frame = frame.f_back
    return frame.f_back is not None


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves some modules while it is `active`, and keeps those that were imported.

    Attributes
    ----------
    missed : the other local modules that were asked for, and refused
    search_path : `sys.path` as the modules left it
    """

    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._modules = modules
        self._tops = {name.partition(".")[0] for name in modules}
        self._imported: dict[str, ModuleType] = {}
        self.missed: list[str] = []
        self.search_path: list[str] = []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Afterwards, the process has its own modules of these names again, and its own path."""
        with _one_at_a_time:
            theirs, path = self._take_out(), list(sys.path)
            sys.modules.update(self._imported)
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._imported = self._take_out()
                sys.modules.update(theirs)
                self.search_path, sys.path[:] = list(sys.path), path

    def loaded(self) -> dict[str, ModuleType]:
        """Those of its modules that are imported, while it is active."""
        return {name: sys.modules[name] for name in self._modules if name in sys.modules}

    def _take_out(self) -> dict[str, ModuleType]:
        ours = sys.modules.keys() & self._tops
        if any(hasattr(sys.modules[name], "__path__") for name in ours):  # only packages have more
            ours = {name for name in list(sys.modules) if name.partition(".")[0] in self._tops}
        return {name: sys.modules.pop(name) for name in ours}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (module := self._modules.get(name)) is None:
            self._refuse_if_local(name, path)
            return None
        spec = ModuleSpec(name, self, origin=module.file)
        spec.has_location = module.file is not None
        spec.submodule_search_locations = None if module.folders is None else list(module.folders)
        return spec

    def _refuse_if_local(self, name: str, path: Sequence[str] | None) -> None:
        """Source that is not in the hash could change without notice."""
        is_inside = name.partition(".")[0] in self._tops
        found = PathFinder.find_spec(name, path) if path is None or is_inside else None
        file = found.origin or "" if found else ""
        if file.endswith(".py") and (is_inside or is_local(name, file)):
            self.missed.append(name)
            raise ModuleNotFoundError(
                f"{name} is not among the modules that were read. Name it in an import statement.",
                name=name,
            )

    def exec_module(self, module: ModuleType) -> None:
        _, file, text, _ = self._modules[module.__name__]
        if file:
            linecache.checkcache(file)
            # Under the real file's name, so that a debugger's breakpoints hold.
            exec(compile(text, file, "exec", dont_inherit=True), vars(module))

    def get_source(self, name: str) -> str:
        """For tracebacks and `inspect`, on a machine that lacks the file."""
        return self._modules[name].text
