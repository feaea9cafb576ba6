"""Find and read the local modules that some code imports, as opposed to installed libraries."""

import ast
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes

MOST_BYTES = 10_000_000
_MOST_MODULES = 2000


class Module(NamedTuple):
    """One module as it was read. A package without `__init__.py` has no `file`.

    Attributes
    ----------
    path : where it goes in a copy of the source
    folders : where its submodules are, if it is a package
    """

    path: str
    file: str | None
    text: str = ""
    folders: tuple[str, ...] | None = None


@cache
def _library_folders() -> list[Path]:
    paths = sysconfig.get_paths()
    folders = [paths[name] for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return [Path(each).resolve() for each in (*folders, *site.getsitepackages())]


def is_local(name: str, location: str | Path) -> bool:
    """Whether the module of this name and place is the user's, and not Python's or a library's."""
    path = Path(location).resolve()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (
        _is_reserved(name) or installed or any(map(path.is_relative_to, _library_folders()))
    )


def _is_reserved(name: str) -> bool:
    return name.partition(".")[0] in (*sys.stdlib_module_names, "leoopt", "__main__")


class ModuleReader:
    """Reads modules, and all the local ones that their `import` statements name.

    A top-level name is looked for in `roots`, then as `import` would here, then in the working
    directory. Nothing is imported.
    """

    def __init__(self, roots: Sequence[Path] = ()) -> None:
        self.roots = list(roots)
        self.modules: dict[str, Module] = {}

    def add_file(self, path: Path) -> str:
        """Read a file that was named by its path. Returns the name of its module."""
        path = path.expanduser().resolve()
        parts, root = [] if path.name == "__init__.py" else [path.stem], path.parent
        while root.name.isidentifier() and (root / "__init__.py").is_file():
            parts, root = [root.name, *parts], root.parent
        self.roots[:0] = dict.fromkeys([root, path.parent])
        name = ".".join(parts)
        if not all(map(str.isidentifier, parts)) or _is_library(parts[0], root):
            name = "_own_code"  # it must not take a library's place
        elif self.add(name, anywhere=True) and self.modules[name].file == str(path):
            return name
        self.modules[name] = _read(path.name, path)
        self.follow(self.modules[name], "")
        return name

    def add(self, name: str, anywhere: bool = False) -> bool:
        """Read a module if it is local or, with `anywhere`, installed. Returns whether it did."""
        package = name.rpartition(".")[0]
        if (
            name in self.modules
            or _is_reserved(name)
            or (package and not self.add(package, anywhere))
        ):
            return name in self.modules
        if name in self.modules:  # its package imports it
            return True
        found = _among(name, self.modules[package].folders or ()) if package else self._top(name)
        if found is None or not (package or anywhere or is_local(name, found[0])):
            return False
        if len(self.modules) >= _MOST_MODULES:
            raise InputError(
                f"Your code imports more than {_MOST_MODULES:,} local modules, such as "
                f"{found[0]}. Install the large packages among them, without -e."
            )
        stem, first = name.replace(".", "/"), found[0]
        if first.name == "__init__.py":
            module = _read(f"{stem}/__init__.py", first)._replace(folders=(str(first.parent),))
        elif first.is_dir():
            module = Module(stem, None, folders=tuple(map(str, found)))
        else:
            module = _read(f"{stem}.py", first)
        self.modules[name] = module
        self.follow(module, package if module.folders is None else name)
        return True

    def follow(self, module: Module, package: str) -> None:
        """Read what a module imports, also inside its functions."""
        for name in _imported(module, package):
            self.add(name)

    def _top(self, name: str) -> list[Path] | None:
        first = _among(name, self.roots)
        if first and not first[0].is_dir():
            return first
        with suppress(ImportError, ValueError):
            if spec := importlib.util.find_spec(name):
                if spec.origin:
                    return [Path(spec.origin).resolve()] if spec.origin.endswith(".py") else None
                return [*(first or ()), *map(Path, spec.submodule_search_locations or ())] or None
        return _among(name, [*self.roots, Path.cwd()])


def _is_library(name: str, root: Path) -> bool:
    with suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(name)) and spec.origin:
            elsewhere = not Path(spec.origin).resolve().is_relative_to(root / name)
            return _is_reserved(name) or (elsewhere and not is_local(name, spec.origin))
    return _is_reserved(name)


def _among(name: str, folders: Iterable[str | Path]) -> list[Path] | None:
    """A module's file, or else the folders of a package without `__init__.py`."""
    stems = [Path(folder, name.rpartition(".")[2]) for folder in folders]
    for stem in stems:
        for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if file.is_file():
                return [file.parent.resolve() / file.name]
    return list(filter(Path.is_dir, stems)) or None


def _read(path: str, file: Path) -> Module:
    try:
        return Module(path, str(file), importlib.util.decode_source(read_bytes(file, MOST_BYTES)))
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{file} is not Python source ({error}). Save it as UTF-8.") from None


def _imported(module: Module, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(module.text, module.file or "")
    except (SyntaxError, ValueError):
        return  # it is reported if the module is really imported
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
