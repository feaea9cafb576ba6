"""A team's MLflow: its real server on PostgreSQL, with a login.

Run with a folder, this also puts an unreliable proxy in front, prints its URI, and waits.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import requests
from leoopt._pipeline.core import environment

from tests.system.proxy import Proxy

# MLflow's server takes no attachment from a user whose password is not ASCII.
USER, PASSWORD = "ada", "Zq7@/:#? %-long-Xv9"
POSTGRES = next(
    (
        Path(program).resolve().parent
        for program in (
            *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")),
            shutil.which("initdb"),
        )
        if program
    ),
    None,
)
_ADMIN = ("admin", "the admin's own password")


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def _running(command, is_ready, stop, **options):
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            while not is_ready():
                assert process.poll() is None, f"{command[0]} ended"
                time.sleep(0.2)
            yield
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, stop)


def _is_healthy(port):
    with suppress(requests.RequestException):
        return requests.get(f"http://127.0.0.1:{port}/health", timeout=5).ok


def socket_uri(folder):
    """The way to the database from any network namespace."""
    return f"postgresql+psycopg://postgres@/postgres?host={folder}/db&port=5432"


@contextmanager
def team_server(folder, n_workers, *, tcp=False, log=None):
    """Yields the server's port. PostgreSQL refuses root, so `folder` must be open to all."""
    data, port = folder / "db", _free_port()
    data.mkdir()
    user = {"user": "nobody", "cwd": "/", "stdout": subprocess.DEVNULL, "stderr": log}
    if os.geteuid() == 0:
        shutil.chown(data, "nobody")
    else:
        del user["user"]
    auth = ["--auth-local=trust", "--auth-host=scram-sha-256", "--encoding=UTF8", "--no-locale"]
    subprocess.run([POSTGRES / "initdb", data, "-U", "postgres", "-N", *auth], check=True, **user)
    (folder / "auth.ini").write_text(
        f"""[mlflow]
default_permission = NO_PERMISSIONS
database_uri = sqlite:///{folder}/auth.db
admin_username = {_ADMIN[0]}
admin_password = {_ADMIN[1]}
authorization_function = mlflow.server.auth:authenticate_request_basic_auth
auth_cache_ttl_seconds = 3600
"""
    )
    variables = environment.MLFLOW | {
        "MLFLOW_AUTH_CONFIG_PATH": str(folder / "auth.ini"),
        "MLFLOW_FLASK_SERVER_SECRET_KEY": "for this test only",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "PATH": os.devnull,  # or it would ask Docker's daemon for containers
    }
    postgres = [POSTGRES / "postgres", "-D", data, "-k", data, "-p", 5432, "-F"]
    postgres += ["-h", "127.0.0.1" * tcp]
    ready = [POSTGRES / "pg_isready", "-q", "-h", data, "-p", "5432"]
    mlflow = [sys.executable, "-P", "-m", "mlflow", "server", "--app-name", "basic-auth"]
    mlflow += ["--workers", n_workers, "--port", port, "--backend-store-uri", socket_uri(folder)]
    # On a busy machine, a worker that is slow to start would be taken for dead.
    mlflow += ["--uvicorn-opts", "--timeout-worker-healthcheck 300"]
    options = {"cwd": folder, "env": os.environ | variables, "stdout": log or sys.stderr}
    with ExitStack() as stack:
        is_ready = lambda: subprocess.run(ready).returncode == 0  # noqa: E731
        stack.enter_context(_running(postgres, is_ready, signal.SIGQUIT, **user))
        is_ready = lambda: _is_healthy(port)  # noqa: E731
        stack.enter_context(_running(mlflow, is_ready, signal.SIGKILL, stderr=log, **options))
        login = {"username": USER, "password": PASSWORD}
        address = f"http://127.0.0.1:{port}/api/2.0/mlflow/users/create"
        requests.post(address, json=login, auth=_ADMIN, timeout=300).raise_for_status()
        yield port


class Faults:
    """Refuses some requests, and loses the replies to others that the server has carried out."""

    def __init__(self, log):
        self._log, self._lock = log, threading.Lock()
        self._counts, self._planned = Counter(), {}

    def _next(self, request):
        if request not in self._planned:
            kind = request[0].partition("?")[0]
            kinds = [
                kind,
                *(
                    tag
                    for tag in (b"run_key", b"sweep_key", b"summary_of", b"curves_of")
                    if tag in request[1]
                ),
            ]
            self._counts.update(["all", *kinds * kind.endswith("/create")])
            self._counts["uploads"] += "-artifacts/" in kind
            if kind.endswith("/create") and self._counts[kinds[-1]] % 5 == 1:
                self._planned[request] = ["lost"]
            elif "-artifacts/" in kind and self._counts["uploads"] == 1:
                self._planned[request] = [503]
            else:
                faults = {5: [503], 10: [429], 15: [503, 503]}
                self._planned[request] = faults.get(self._counts["all"] % 40, [])
        return self._planned[request].pop() if self._planned[request] else None

    def __call__(self, path, body, forward):
        with self._lock:
            fault = self._next((path, body))
            line = {"request": hash((path, body)), "fault": fault, "at_s": time.monotonic()}
            print(json.dumps(line | {"path": path}), file=self._log, flush=True)
        reply = forward() if fault in (None, "lost") else None
        if fault == 429:
            return 429, {"Retry-After": "2"}, b""
        return (503, {}, b"") if fault else reply


if __name__ == "__main__":
    place = Path(sys.argv[1])
    with (
        team_server(place, n_workers=1, tcp=True) as server_port,
        (place / "requests").open("w") as requests_log,
        Proxy(server_port, Faults(requests_log)) as proxy,
    ):
        print(proxy.uri, flush=True)
        signal.pause()
