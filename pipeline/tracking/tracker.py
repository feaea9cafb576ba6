"""The sweep's handle on the process that mirrors its folder into MLflow."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from ..config.mlflow_uri import sqlite_file
from ..core import environment
from ..core.passwords import without_password
from .request import SyncRequest, note_synced, synced_id

# A user's own values of these variables win.
_CLIENT_SETTINGS = {
    # MLflow's client sends a request again after 429, 503 and the like: when Retry-After says, or
    # else after 0, 2, 4... seconds. These give up after one minute, and its own after four.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "6",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    # To print a link that nobody sees, it would fetch each run that it has just written.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_LONGEST_SILENCE_S = 120.0
_LONGEST_WAIT_FOR_SERVER_S = 10.0
_EXIT_WAIT_S = 7.0
_CATCH_UP = "Run the same command again to let MLflow catch up."
RESTORE = "To have it back, run its sweep again with mlflow.deleted=restore."

_log = logging.getLogger("leoopt")


class Tracker:
    """Sends JSON lines: the request, then `attachments` once the sweep has ended. Receives
    `started`, `logged` as a sign of life, a `note` to log, `error`, and at last `deleted`, or
    `done` with the experiment's id.
    """

    def __init__(self, request: SyncRequest) -> None:
        self._request = request
        self._experiment_id: str | None = None
        self._error: str | None = None
        self._n_logged = 0
        self._heard_at_s = time.monotonic()
        self._started_at_s: float | None = None
        self._process: subprocess.Popen[str] | None = None
        if synced_id(request) is None:
            self._start()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "leoopt._pipeline.tracking"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=_CLIENT_SETTINGS
            | dict(os.environ)
            | environment.MLFLOW
            | environment.child_python_path(),
            start_new_session=True,  # out of Ctrl-C's reach, so that it can close its runs
        )
        self._send(**self._request._asdict())
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._process is None:
            return
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        self._process.kill()
        self._process.wait()

    def _send(self, **message: object) -> None:
        assert self._process
        with suppress(OSError):
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        assert self._process
        for line in self._process.stdout or ():
            message = json.loads(line)
            self._heard_at_s = time.monotonic()
            self._started_at_s = self._started_at_s or self._heard_at_s
            self._n_logged = message.get("logged", self._n_logged)
            self._experiment_id = message.get("done")
            if "note" in message:
                _log.log(message["level"], message["note"])
            if "error" in message:
                self._warn(f"cannot be used ({message['error']})")
            if "deleted" in message:
                self._warn("has this experiment among its deleted ones, and logs nothing", RESTORE)

    def _warn(self, problem: str, remedy: str = _CATCH_UP) -> None:
        if self._error is None:
            self._error = problem
            where = without_password(self._request.uri)
            _log.warning(f"MLflow at {where} {problem}. The results are safe in Parquet. {remedy}")

    def finish(self, attachments: Sequence[Path], on_wait: Callable[[int], None]) -> str | None:
        """Wait for MLflow to catch up, within limits. Returns the experiment's id if it has."""
        if self._process is None:
            if experiment_id := synced_id(self._request):
                return experiment_id
            self._start()
        self._send(attachments=[str(path.resolve()) for path in attachments])
        asked_at_s = self._heard_at_s = time.monotonic()
        # A server's backlog can be hours long. It gets the time when there is nothing to compute.
        limited = self._request.running and sqlite_file(self._request.uri) is None
        while self._listener.is_alive():
            on_wait(self._n_logged)
            self._listener.join(0.1)
            now_s = time.monotonic()
            waited_s = now_s - max(asked_at_s, self._started_at_s or now_s)
            if now_s - self._heard_at_s > _LONGEST_SILENCE_S or (
                limited and waited_s > _LONGEST_WAIT_FOR_SERVER_S
            ):
                self._warn("is slow, and has not logged every run yet")
                return None
        if self._experiment_id is None:
            self._warn("was left behind, as the process that writes to it ended early")
        elif self._error is None and self._request.sweep_key:
            note_synced(self._request, self._experiment_id)
        return self._experiment_id
