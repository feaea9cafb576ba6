"""The process that talks to MLflow. See `Tracker` for the lines that it reads and writes."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.core.files import locked

_FOLLOW_EVERY_S = 2.0
_RETRY_EVERY_S = 15.0
_GRACE_S = 5.0


class _AbandonedError(Exception):
    """The sweep has gone."""


class _Process:
    def __init__(self) -> None:
        # Libraries print to standard output, so the messages get a descriptor of their own.
        self.messages = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
        self.order: dict[str, Any] = json.loads(sys.stdin.readline())
        self.attachments: list[Path] | None = None
        self.woken, self.abandoned = threading.Event(), threading.Event()
        self.writing = False

    def say(self, **message: object) -> None:
        with suppress(OSError):
            print(json.dumps(message), file=self.messages, flush=True)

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
        from pipeline.tracking.mirror import Mirror

        self.say(started=True)
        folder = Path(self.order["folder"])
        mirror = Mirror(self.order["uri"], folder, self.order["sweep_key"], self.on_progress)
        self.writing = True
        try:
            mirror.open(running=self.order["running"])
            while self.order["running"] and not self.woken.is_set():
                mirror.follow()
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
        threading.Thread(target=self.listen, daemon=True).start()
        # The process of a sweep that was just killed may still be writing.
        with locked(Path(self.order["folder"], ".mlflow.lock")):
            while not self.abandoned.is_set():
                try:
                    self.mirror()
                    return
                except _AbandonedError:
                    return
                except Exception as error:
                    self.writing = False
                    self.say(error=_reason(error))
                if self.woken.is_set():
                    return
                self.woken.wait(_RETRY_EVERY_S)


def _reason(error: BaseException) -> str:
    """The first cause, which is the short one: "Connection refused", "database is locked"."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:300].rstrip(".")


if __name__ == "__main__":
    # A batch system signals every process of a job. This one must first close its runs.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _Process().run()
    os._exit(0)  # an orderly exit would wait for the thread that reads standard input
