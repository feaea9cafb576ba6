"""What some code reads besides its source: files, listings of folders and environment variables.

An input's name is a full path, FOLDER//PATTERN for a listing, or $VARIABLE.
"""

import hashlib
import json
import os
import re
import stat
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

from leoopt.usercode.modules import is_local

FOLDER = "folder"
LISTING = "//"
_HASHED_ONCE_BYTES = 1_000_000
_SYSTEM = re.compile(r"/(proc|sys|etc|s?bin|lib\d*|dev(?!/shm/)|usr(?!/src/))(/|$)")


def fingerprint(name: str, variables: Mapping[str, str] = os.environ) -> str | None:
    """The hash of an input as it is here and now, or None if it does not exist."""
    if name.startswith("$"):
        return None if (value := variables.get(name[1:])) is None else _hash(value)
    if LISTING in name:
        found = [os.path.relpath(path, name.partition(LISTING)[0]) for path in _listed(name)]
        return _hash(found) if found else None
    try:
        status = Path(name).stat()
        if not stat.S_ISREG(status.st_mode):
            return FOLDER if stat.S_ISDIR(status.st_mode) else None
        read = _hash_file if status.st_size > _HASHED_ONCE_BYTES else _hash_file.__wrapped__
        return read(name, status.st_ino, status.st_size, status.st_ctime_ns)
    except (OSError, ValueError):
        return None


def _hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


@lru_cache(maxsize=4096)
def _hash_file(path: str, *_stamp: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listed(name: str) -> list[Path]:
    folder, _, pattern = name.partition(LISTING)
    pattern = re.sub(r"(?<=[^/])\*\*|\*\*(?=[^/])", "*", pattern)  # pathlib refuses what glob takes
    return sorted(path for path in Path(folder).glob(pattern) if "__pycache__" not in path.parts)


def full_path(path: str | Path, start: str | Path) -> str:
    """The name of the file that `path` leads to from the folder `start`."""
    return os.path.normpath(Path(start, path)).replace("//", "/")


def _moved(name: str, old: str, new: str) -> str:
    """A name that lies in the same way to the folder `new` as this one does to `old`."""
    path, *pattern = name.split(LISTING, 1)
    if name.startswith("$"):
        return name
    return LISTING.join([full_path(os.path.relpath(Path(old, path), old), new), *pattern])


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs known so far. One that does not exist is in no key until it does.

    Attributes
    ----------
    directory, root : the working directory, and the folder of the code
    found : the fingerprint of each input
    written : the paths that looked like inputs, until the code wrote them
    variables : the values of the environment variables among the inputs
    seems_to_read : whether the code looks as if it had inputs
    """

    directory: str
    root: str
    found: Mapping[str, str | None] = field(default_factory=dict)
    written: frozenset[str] = frozenset()
    variables: Mapping[str, str | None] = field(default_factory=dict)
    seems_to_read: bool = False

    def adding(self, read: Iterable[str], written: Iterable[str] = ()) -> Self:
        """With these too, as they are now. An input that existed keeps its fingerprint."""
        outputs, found = self.written.union(written), dict(self.found)
        found |= {name: fingerprint(name) for name in read if not found.get(name)}
        found = {name: found[name] for name in sorted(found.keys() - outputs)}
        variables = {name[1:]: os.environ.get(name[1:]) for name in found if name.startswith("$")}
        return replace(self, found=found, written=outputs, variables=variables)

    def may_be_input(self, path: str) -> bool:
        """Whether a path is the user's, and not the system's, Python's, a library's or leoopt's."""
        if path.startswith(f"{Path(__file__).parents[1]}/") or "/__pycache__" in path:
            return False
        if path.startswith(f"{self.root}/") and not is_local("", self.root):
            return True  # it was installed with the code
        pythons = (f"{prefix}/" for prefix in (sys.prefix, sys.base_prefix))
        is_pythons = path.startswith(tuple(p for p in pythons if not self.root.startswith(p)))
        return not (is_pythons or _SYSTEM.match(path)) and is_local("", path)

    def label(self, name: str) -> str:
        """An input's name as seen from the code, which stays the same when the project is moved."""
        path, *pattern = name.split(LISTING, 1)
        return (
            name if name[0] == "$" else LISTING.join([os.path.relpath(path, self.root), *pattern])
        )

    @cached_property
    def identity(self) -> list[tuple[str, str]]:
        """What enters the key."""
        return sorted((self.label(name), value) for name, value in self.found.items() if value)

    def record(self, source: str, seen: Iterable[str], written: Iterable[str]) -> str:
        """JSON of one run's inputs, from which a later sweep knows what to look at."""
        read = dict.fromkeys(sorted(map(self.label, seen))) | dict(self.identity)
        outputs = sorted(map(self.label, self.written.union(written)))
        place = {"source": source, "directory": self.label(self.directory)}
        return json.dumps(place | {"read": read, "written": outputs})

    def recalling(self, records: Iterable[str], source: str) -> Self:
        """With the inputs in the records of this source. A path may start at either folder."""
        names: dict[str, set[str]] = {"read": set(), "written": set()}
        for record in map(json.loads, records):
            then = full_path(record["directory"], self.root)
            for kind, found in names.items() if record["source"] == source else ():
                for label in record[kind]:
                    found.add(name := _moved(label, self.root, self.root))
                    found.add(_moved(name, then, self.directory))
        return self.adding(names["read"], names["written"])

    def changed(self) -> str | None:
        """A file or listing that is no longer, or on this machine not, what it was."""
        files = (name for name, value in self.found.items() if value and name[0] != "$")
        return next((name for name in files if fingerprint(name) != self.found[name]), None)

    def contents(self) -> dict[str, Path | None]:
        """What a copy for another machine has: each path, and its file unless that is not read."""
        present = [name for name, value in self.found.items() if value and name[0] != "$"]
        listed = (path for name in present if LISTING in name for path in _listed(name))
        paths = [Path(self.directory), *listed, *(Path(n) for n in present if LISTING not in n)]
        files = {str(path): path if str(path) in present else None for path in paths}
        return dict((f"{n}/", None) if Path(n).is_dir() else (n, p) for n, p in files.items())
