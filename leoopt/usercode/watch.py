"""See what a user's code reads and writes while it runs.

Python's audit events report each file that is opened or listed, and the calls that have no event
are wrapped meanwhile. In a sweep, an `OpenLog` adds what compiled code and other programs open. The
files of libraries and of the system are left out, and so is all that the import of a library reads.
"""

import builtins
import importlib.util
import io
import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, lru_cache, wraps
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from leoopt.usercode.inputs import FOLDER, LISTING, Inputs, fingerprint, full_path
from leoopt.usercode.syscalls import OpenLog

# They read source files and caches, but not for the code's sake.
_BYSTANDERS = ("leoopt.usercode.", "numba.", "linecache.", "inspect.", "pdb.", "bdb.")
# What these functions look at one by one is noted as a whole, or not at all.
_WHOLESALE = {"glob": "glob", "rglob": "glob", "get_exec_path": "subprocess"}
_PLUMBING = {"os", "collections", "_collections_abc", "posixpath", "pathlib"}
_LISTERS = ("os.listdir", "os.scandir")
_GLOBS = ("glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob")
_OPENERS = ("open", "os.rename", "os.mkdir", "sqlite3.connect", "ctypes.dlopen")
_EVENTS = frozenset((*_OPENERS, *_LISTERS, *_GLOBS))
# Where programs keep their own parts and settings.
_INSTALLED = re.compile(r"^/(dev|opt|var|run|nix|snap)/|/\.|\.so\.\d")

_one_at_a_time, _catching_up = threading.RLock(), threading.Lock()
_watches: list["Watch"] = []
_busy = threading.local()


class Stop(BaseException):
    """Ends a run that cannot count. The user's `except Exception` lets it through."""


class Watch:
    """What the code has touched so far.

    Attributes
    ----------
    sources : the files of the code itself
    words : the words that it has in quotes
    by_python : the opens of each path that this process has announced, and the log is yet to show
    copy : on a machine that lacks the inputs, the folder that stands for / and has them
    seen : the fingerprint of each input when it was first touched
    written, scratch : the paths that it wrote, and those of them that it read back
    refusal : why a sweep must not store this run
    on_call : told when the import has ended, and the function is about to be called
    log : given in a sweep, where a run also stops once it is known not to count
    """

    def __init__(self, inputs: Inputs, sources: Collection[str], words: Collection[str]) -> None:
        self.inputs, self.sources, self.words = inputs, sources, words
        self.seen: dict[str, str | None] = {}
        self.written, self.scratch = set[str](), set[str]()
        self.refusal = self.copy = ""
        self.on_call: Callable[[], None] = lambda: None
        self.log: OpenLog | None = None
        self.by_python = Counter[str]()
        self._opened, self._made, self._listed = set[str](), set[str](), set[str]()
        self._variables, self.pid, self._n_copied = environment(), os.getpid(), 0

    def fingerprint(self, name: str) -> str | None:
        """Of an input, as the code would find it."""
        if name.startswith("$"):
            return fingerprint(name, self._variables)
        with _unwatched():
            return fingerprint(self.copy + name) or (fingerprint(name) if self.copy else None)

    def would_see(self, seen: Mapping[str, str | None]) -> bool:
        """Whether these inputs are as they were."""
        return all(self.fingerprint(name) == was for name, was in seen.items())

    def _name(self, path: object) -> str | None:
        """None unless it is a path of the user's."""
        if not isinstance(path, str | bytes | os.PathLike) or not (text := os.fsdecode(path)):
            return None
        name = full_path(text, Path.cwd()).removeprefix(self.copy) or "/"
        if name.endswith(".pyc"):
            with suppress(ValueError):
                name = importlib.util.source_from_cache(name)
        is_data = "\0" not in name and name not in self.sources
        return name if is_data and self.inputs.may_be_input(name) else None

    def _is_its_own(self, name: str) -> bool:
        """Whether this run has made the file, or a folder that holds it."""
        path = Path(name.partition(LISTING)[0])
        return not self._made.isdisjoint(map(str, (path, *path.parents)))

    def _see(self, name: str) -> None:
        is_output = name in self.written or name in self.inputs.written
        if name not in self.seen and not is_output and not self._is_its_own(name):
            self.seen[name] = self.fingerprint(name)

    def _refuse(self, why: str) -> None:
        self.refusal = self.refusal or why
        if self.log:
            raise Stop

    def _refuse_to_reread(self, name: str) -> None:
        self._refuse(
            f"both reads and writes {name}, so a run would depend on those before it. Make that "
            "file before the sweep, or take a new name for each run from `tempfile`."
        )

    def _read(self, path: object) -> None:
        if (name := self._name(path)) is None or self.fingerprint(name) == FOLDER:
            return
        has_appeared = self.seen.get(name, "") is None
        is_output = has_appeared or name in self.written or name in self.inputs.written
        if self._is_its_own(name):
            self.scratch.add(name)
        elif is_output and self.fingerprint(name):
            self._refuse_to_reread(name)
        self._see(name)
        if self.seen.get(name):
            self._opened.add(name)
        is_elsewhere = self.copy and not full_path(str(path), Path.cwd()).startswith(self.copy)
        if is_elsewhere and self.inputs.found.get(name) not in (None, fingerprint(name)):
            self._refuse(
                f"opens {name} in a way that cannot be led to this machine's copy of it. Give a "
                "path that starts at the working directory."
            )

    def _write(self, path: object, is_whole: bool = True) -> None:
        if (name := self._name(path)) is None:
            return
        if name in self._opened:
            self._refuse_to_reread(name)
        if is_whole:
            self._made.add(name)
        self.written.add(name)
        self.seen.pop(name, None)
        if self.log and self.inputs.found.get(name):
            raise Stop  # before it changes what the other runs take for an input
        if self.copy:
            Path(self.copy + name).parent.mkdir(parents=True, exist_ok=True)

    def _list(self, start: Any, pattern: str) -> None:
        parts = Path(pattern).parts
        n_plain = next((at for at, part in enumerate(parts) if re.search(r"[*?[]", part)), None)
        path = Path(os.fsdecode(start or "."), *parts[:n_plain])
        if n_plain is None:
            self.probe(path)
        elif folder := self._name(path):
            self._see(f"{folder}{LISTING}{Path(*parts[n_plain:])}")

    def _open(self, path: object, flags: int, is_direct: bool = False) -> None:
        is_whole = bool(flags & (os.O_TRUNC | os.O_EXCL))
        if is_whole or flags & (os.O_WRONLY | os.O_APPEND):
            self._write(path, is_whole)
        # Libraries open for reading too what they only write.
        if not flags & os.O_WRONLY and (is_direct or not is_whole):
            self._read(path)

    def catch_up(self) -> None:
        """Take note of what was opened since the last call, other than by this Python."""
        if not self.log or os.getpid() != self.pid:
            return
        with _catching_up, _unwatched():
            news = list(self.log.news())
            for at, (path, flags) in enumerate(news):
                if self.by_python[path]:
                    self.by_python[path] -= 1
                # HDF5, for one, tries a file before it writes it anew.
                elif not any(p == path and f & os.O_TRUNC for p, f in news[at + 1 : at + 2]):
                    self._open_unseen(path, flags)

    def _open_unseen(self, path: str, flags: int) -> None:
        inside = path.removeprefix(self.copy)
        for home in sorted((self.inputs.root, self.inputs.directory), reverse=True):
            inside = inside.removeprefix(f"{home}/")
        if _INSTALLED.search(inside) or not self._name(path):
            return
        if flags & os.O_DIRECTORY:
            self._listed.add(path)
            return
        self._open(path, flags)
        # A file that was found by a listing stands for those of its kind.
        folder, pattern = Path(path).parent, f"*{Path(path).suffix}"
        is_data = self._name(path) in self._opened and not path.endswith((".py", ".pyc"))
        while is_data and str(folder) in self._listed and folder.name:
            self._list(folder, pattern)
            folder, pattern = folder.parent, f"*/{pattern}"

    def probe(self, path: object) -> None:
        """The code asks whether a file exists, or hands its path to a library."""
        if (name := self._name(path)) and self.fingerprint(name) != FOLDER:
            self._see(name)

    def variable(self, name: str | None) -> None:
        """The code reads this environment variable or, with None, goes through them all."""
        if self._n_copied:
            self._n_copied -= 1
        elif name is None:
            self._refuse("goes through all environment variables. Read each one by its name.")
        elif not name.endswith("_THREADS"):  # workers set those, and no result depends on them
            self._see(f"${name}")

    def copy_variables(self) -> None:
        """The code is about to copy them all. Those that it spells out count as read."""
        self._n_copied = 0
        for word in filter(str.isupper, self.words):
            self.variable(word)
        self._n_copied = 1 + len(os.environ)

    def event(self, event: str, arguments: tuple[Any, ...], callers: list[str]) -> None:
        """Take note of one of `_EVENTS`."""
        first = arguments[0]
        if event == "open":
            self._open(first, arguments[2], is_direct=not callers)
        elif event == "os.mkdir":
            if not os.path.lexists(first):
                self._write(first)
        elif event == "os.rename":
            self._write(arguments[1])
        elif event == "glob.glob/2":
            self._list(arguments[2], os.fsdecode(first))
        elif event in _GLOBS:
            self._list(first, f"**/{arguments[1]}" if "rglob" in event else arguments[1])
        elif event in _LISTERS:
            if "glob" not in callers and not isinstance(first, int):
                self._list(first, "*")
        elif first != ":memory:":
            self.probe(re.sub(r"^file:|\?.*", "", os.fsdecode(first or "")))

    def in_copy(self, path: object) -> object:
        """The path to use on this machine. Relative ones already start inside the copy."""
        if not (self.copy and (name := self._name(path))) or name == "/":
            return path
        is_near = name.startswith((f"{self.inputs.root}/", f"{self.inputs.directory}/"))
        is_there = os.path.lexists(self.copy + name) and name.count("/") > 1
        is_full = os.path.isabs(os.fsdecode(path))  # type: ignore[arg-type]  # noqa: PTH117
        return self.copy + name if is_full and (is_near or is_there) else path

    def close(self) -> None:
        """What has come or gone since it was first touched is no input, but was written unseen."""
        with suppress(Stop):
            self.catch_up()
        if self.log and not self.log.is_on:  # the next best guess at what compiled code has read
            for path in (Path(at, word) for word in self.words for at in (".", self.inputs.root)):
                if self.fingerprint(self._name(path) or ""):
                    self.probe(path)
        for name, was in list(self.seen.items()):
            if LISTING in name or name[0] == "$" or self.inputs.found.get(name):
                continue
            if bool(was) != bool(self.fingerprint(name)):
                self.written.add(name)
                del self.seen[name]
        self.written = set(filter(self.fingerprint, self.written))

    def callers(self, frame: FrameType | None) -> list[str] | None:
        """The packages between a call and the user's code. None unless it is theirs."""
        packages: list[str] = []
        while frame and frame.f_code.co_filename not in self.sources:
            module, function = f"{frame.f_globals.get('__name__')}.", frame.f_code.co_name
            if frame.f_globals is not globals():
                if function == "_find_and_load" or module.startswith(_BYSTANDERS):
                    return None
                packages.append(_WHOLESALE.get(function) or module.partition(".")[0])
            frame = frame.f_back
        # Only a process that does nothing else can take every thread for the code's.
        is_its_thread = self.log and packages[-1:] == ["threading"]
        return packages if frame or is_its_thread else None


@contextmanager
def _unwatched() -> Iterator[None]:
    before, _busy.now = getattr(_busy, "now", False), True
    try:
        yield
    finally:
        _busy.now = before


def environment() -> dict[str, str]:
    """A copy of the environment variables, which does not count as reading them."""
    return dict(_decoded(*os.environ._data.items()))  # type: ignore[attr-defined]


@lru_cache(maxsize=4)
def _decoded(*items: tuple[bytes, bytes]) -> dict[str, str]:
    return {os.fsdecode(name): os.fsdecode(value) for name, value in items}


@contextmanager
def environment_restored() -> Iterator[None]:
    """Afterwards, the environment variables and the working directory are as they were."""
    before, directory = environment(), Path.cwd()
    try:
        yield
    finally:
        os.chdir(directory)
        now = environment()
        for name in now.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before.items() - now.items())


def _tell(note: Callable[[Watch, list[str]], object]) -> object:
    """Hand the running watch a call of the user's, with the packages that it came through."""
    if not _watches or getattr(_busy, "now", False):
        return None
    if _watches[0].pid != os.getpid() and not _watches[0].copy:  # the log has what a fork opens
        return None
    with _unwatched():
        callers = _watches[0].callers(sys._getframe(1))
        if callers is None:
            return None
        _watches[0].catch_up()
        return note(_watches[0], callers)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _watches and event in _EVENTS:
        _tell(lambda watch, callers: watch.event(event, arguments, callers))
        if event in ("open", *_LISTERS) and not isinstance(path := arguments[0], int):
            with _unwatched():
                _watches[0].by_python[os.path.abspath(os.fsdecode(path or "."))] += 1  # noqa: PTH100


@cache
def _start_auditing() -> None:
    sys.addaudithook(_audit)  # it cannot be removed


def _opening(watch: Watch, callers: list[str], path: object) -> object:
    return watch.in_copy(path)


def _probing(watch: Watch, callers: list[str], path: object) -> object:
    if "glob" not in callers:
        watch.probe(path)
    return watch.in_copy(path)


def _handing_over(watch: Watch, callers: list[str], path: object) -> object:
    """A library tidies a path before its compiled part opens it."""
    is_library = callers and callers[0] not in sys.stdlib_module_names
    return _probing(watch, callers, path) if is_library else None


def _getting(watch: Watch, callers: list[str], name: str | None = None) -> None:
    if {*callers} <= _PLUMBING:
        watch.variable(name)


def _copying(watch: Watch, callers: list[str]) -> None:
    if {*callers} <= _PLUMBING:
        watch.copy_variables()


# Each function, the place of its path or name among its arguments, and what to do with that.
_WRAPPED: list[tuple[object, str, int, Callable[..., object]]] = [
    *((os, name, 0, _probing) for name in ("stat", "lstat", "access")),
    *((os, name, 0, _opening) for name in ("open", "listdir", "scandir", "mkdir")),
    *((module, "open", 0, _opening) for module in (builtins, io)),
    (np.lib.npyio.DataSource, "open", 1, _opening),
    (os, "fspath", 0, _handing_over),
    (os.path, "expanduser", 0, _handing_over),
    *((type(os.environ), name, 1, _getting) for name in ("__getitem__", "__iter__")),
    (type(os.environ), "keys", 1, _copying),
]


def _wrapped(function: Callable[..., Any], at: int, note: Callable[..., object]) -> object:
    @wraps(function)
    def wrapper(*given: Any, **named: Any) -> Any:
        if given and (new := _tell(lambda watch, via: note(watch, via, *given[at : at + 1]))):
            given = *given[:at], new, *given[at + 1 :]
        return function(*given, **named)

    return wrapper


@contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    """Yields this watch or, inside another's context, that one."""
    with _one_at_a_time, ExitStack() as stack:
        if not _watches:
            _start_auditing()
            stack.callback(watch.close)
            for holder, name, at, note in _WRAPPED:
                stack.callback(setattr, holder, name, function := getattr(holder, name))
                setattr(holder, name, _wrapped(function, at, note))
            _watches.append(watch)
            stack.callback(_watches.clear)
        yield _watches[0]
