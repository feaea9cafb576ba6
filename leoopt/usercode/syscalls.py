"""Log every file that a process opens, also in compiled code and in the programs that it starts.

A seccomp filter makes each such call wait until the parent has noted it; see seccomp_unotify(2).
The call then goes on unchanged. This needs Linux 5.5.
"""

import ctypes
import fcntl
import os
import platform
import re
import select
import struct
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from pathlib import Path

# By machine: its code in a filter, and the numbers of seccomp, openat, execve and open.
_MACHINES = {"x86_64": (0xC000003E, 317, 257, 59, 2), "aarch64": (0xC00000B7, 277, 56, 221, 56)}
_ARCH, _SECCOMP, _OPENAT, _EXECVE, _OPEN = _MACHINES.get(platform.machine(), (0,) * 5)
_LOAD, _IF_EQUAL, _RETURN, _ALLOW, _NOTIFY = 0x20, 0x15, 0x06, 0x7FFF0000, 0x7FC00000
_FILTER = [
    (_LOAD, 0, 0, 4),
    (_IF_EQUAL, 0, 4, _ARCH),
    (_LOAD, 0, 0, 0),
    (_IF_EQUAL, 3, 0, _OPENAT),
    (_IF_EQUAL, 2, 0, _EXECVE),
    (_IF_EQUAL, 1, 0, _OPEN),
    (_RETURN, 0, 0, _ALLOW),
    (_RETURN, 0, 0, _NOTIFY),
]
_NO_NEW_PRIVS, _SET_FILTER, _WITH_LISTENER, _AT_FULL_SPEED = 38, 1, 8, 4
_RECEIVE, _SEND, _CONTINUE = 0xC0502100, 0xC0182101, 1
_CALL = struct.Struct("QI4xi12x6Q")
_AT_CWD, _PATH_MAX = -100, 4096


class OpenLog:
    """Make it before a fork. The child then calls `start`, and the parent `serve`.

    Attributes
    ----------
    is_on : in the child, whether this system lets the log work
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        fcntl.fcntl(self._file, fcntl.F_SETFL, os.O_APPEND)
        self._n_read, self.is_on = 0, False

    def start(self, parent: Connection) -> None:
        """From now on, the opens of this process and of all that it starts are logged."""
        libc, listener = ctypes.CDLL(None), -1
        steps = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *s) for s in _FILTER))
        program = struct.pack("HP", len(_FILTER), ctypes.addressof(steps))
        if _ARCH and [*map(int, re.findall(r"\d+", platform.release()))] >= [5, 5]:
            libc.prctl(_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))
            listener = libc.syscall(_SECCOMP, _SET_FILTER, _WITH_LISTENER | _AT_FULL_SPEED, program)
        parent.send(listener >= 0)
        if listener >= 0:
            send_handle(parent, listener, os.getppid())
            os.close(listener)
            Path(os.devnull).read_bytes()  # a system may forbid the parent to read the path
            self.is_on = bool(list(self.news()))

    def serve(self, child: Connection, pid: int) -> None:
        """Keep the log in a thread, until the child and all that it has started have ended."""
        if child.recv():
            threading.Thread(target=self._keep, args=(recv_handle(child), pid), daemon=True).start()
        else:
            self._file.close()

    def _keep(self, listener: int, pid: int) -> None:
        (poll := select.poll()).register(listener, select.POLLIN)
        while poll.poll()[0][1] & (select.POLLIN | select.POLLERR):
            with suppress(OSError):  # the caller was interrupted
                fcntl.ioctl(listener, _RECEIVE, call := bytearray(_CALL.size))
                number, *details = _CALL.unpack(call)
                with suppress(OSError, OverflowError):  # its path is no valid pointer
                    self._file.write(_entry(pid, *details))
                fcntl.ioctl(listener, _SEND, struct.pack("QqiI", number, 0, 0, _CONTINUE))
        os.close(listener)
        self._file.close()

    def clear(self) -> None:
        """Forget the opens so far."""
        self._n_read = self._file.truncate(0)

    def news(self) -> Iterator[tuple[str, int]]:
        """The full path and the flags of each open since the last call."""
        size = os.fstat(self._file.fileno()).st_size - self._n_read
        *entries, rest = os.pread(self._file.fileno(), size, self._n_read).split(b"\0")
        self._n_read += size - len(rest)
        for entry in entries:
            flags, _, path = os.fsdecode(entry).partition(" ")
            yield path, int(flags)


def _entry(pid: int, thread: int, kind: int, *arguments: int) -> bytes:
    start, address, flags, *_ = arguments if kind == _OPENAT else (_AT_CWD, *arguments)
    start, flags = ctypes.c_int(start).value, os.O_RDONLY if kind == _EXECVE else flags
    with open(f"/proc/{thread}/mem", "rb", 0) as memory:  # noqa: PTH123
        path = os.pread(memory.fileno(), _PATH_MAX, address).partition(b"\0")[0]
    link = f"/proc/{thread}/" + ("cwd" if start == _AT_CWD else f"fd/{start}")
    folder = os.readlink(link.encode())  # noqa: PTH115
    path = os.path.normpath(os.path.join(folder, path))  # noqa: PTH118
    if flags & os.O_CREAT and not os.path.lexists(path):
        flags |= os.O_EXCL
    # An interpreter lists its working directory to find code there, and not data.
    if path == folder and not os.path.lexists(f"/proc/{pid}/task/{thread}"):
        return b""
    return b"%d %s\0" % (flags, path)
