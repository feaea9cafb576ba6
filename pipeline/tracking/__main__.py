"""The process that talks to MLflow. See `Tracker` for the lines that it reads and writes."""

import json
import logging
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from ..core.environment import collect_garbage_rarely
from ..core.files import locked
from .location import LOCK_NAME, reason_of
from .request import SyncRequest

_FOLLOW_EVERY_S = 2.0
_PREVIEW_EVERY_S = 20.0
_RETRY_EVERY_S = 15.0
_GRACE_S = 5.0


class _AbandonedError(Exception):
    """The sweep has gone."""


class _Process(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        # Libraries print to standard output, so the messages get a descriptor of their own.
        self.messages = os.dup(1)
        os.dup2(2, 1)
        self.request = SyncRequest(**json.loads(sys.stdin.readline()))
        self.attachments: list[Path] | None = None
        self.woken, self.abandoned = threading.Event(), threading.Event()
        self.writing = False

    def say(self, **message: object) -> None:
        with suppress(OSError):
            os.write(self.messages, f"{json.dumps(message)}\n".encode())  # whole, from any thread

    def emit(self, record: logging.LogRecord) -> None:
        self.say(level=record.levelno, note=record.getMessage())

    def listen(self) -> None:
        """Input ends when the sweep does, even if it is killed. This process never outlives it."""
        for line in sys.stdin:
            self.attachments = [Path(path) for path in json.loads(line)["attachments"]]
            self.woken.set()
        self.abandoned.set()
        self.woken.set()
        time.sleep(_GRACE_S if self.writing else 0)
        os._exit(0)

    def on_progress(self, n_written: int) -> None:
        if self.abandoned.is_set():
            raise _AbandonedError
        self.say(logged=n_written)

    def mirror(self) -> None:
        from .connection import DeletedError
        from .mirror import Mirror

        self.say(started=True)
        try:
            mirror = Mirror(self.request, self.on_progress)
        except DeletedError:
            self.say(deleted=True)
            return
        self.writing = True
        try:
            mirror.open()
            preview_at_s = time.monotonic() + _PREVIEW_EVERY_S
            while self.request.running and not self.woken.is_set():
                if (now_s := time.monotonic()) > preview_at_s:
                    mirror.preview()
                    # However large the grid, previews take a twentieth of the time at most.
                    preview_at_s = now_s + max(_PREVIEW_EVERY_S, 20 * (time.monotonic() - now_s))
                mirror.follow(stop=self.woken.is_set)
                self.woken.wait(_FOLLOW_EVERY_S)
            self.woken.wait()
            if self.attachments is None:
                raise _AbandonedError
            mirror.finish(self.attachments)
        except _AbandonedError:
            mirror.abandon()
            raise
        self.say(done=mirror.experiment_id)

    def run(self) -> None:
        logging.getLogger("leoopt").addHandler(self)
        logging.getLogger("leoopt").setLevel(logging.INFO)
        threading.Thread(target=self.listen, daemon=True).start()
        # The process of a sweep that was just killed may still be writing.
        with locked(Path(self.request.folder, LOCK_NAME)):
            while not self.abandoned.is_set():
                try:
                    self.mirror()
                    return
                except _AbandonedError:
                    return
                except Exception as error:
                    self.writing = False
                    self.say(error=reason_of(error))
                if self.woken.is_set():
                    return
                self.woken.wait(_RETRY_EVERY_S)


if __name__ == "__main__":
    # A batch system signals every process of a job. This one must first close its runs.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    collect_garbage_rarely()
    _Process().run()
    os._exit(0)  # an orderly exit would wait for the thread that reads standard input
