"""`leoopt ui`."""

import argparse
import http.client
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from leoopt.core.errors import InputError
from pipeline.core.console import err, out
from pipeline.core.errors import SweepError
from pipeline.core.interrupts import uninterrupted
from pipeline.tracking.location import DATABASE_NAME, runs_link
from pipeline.tracking.tables import latest_experiment

_HOST = "127.0.0.1"
_USUAL_PORT = 5000
_SERVER_ENVIRONMENT = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    # If it finds `docker`, the server asks Docker's daemon for containers to remove as it starts.
    "PATH": os.devnull,
}
# Ends the server's whole process group when our end of its input closes, even if we are killed.
_WATCHDOG = 'exec 3<&0; ( read -r _ <&3; kill -TERM 0 ) & exec "$@" </dev/null'


def run(arguments: argparse.Namespace) -> int:
    """Serve the output folder's store until interrupted."""
    folder: Path = arguments.folder.resolve()
    nearby = [folder, *folder.parents][:3] if folder.is_dir() else []
    output = next((place for place in nearby if (place / DATABASE_NAME).is_file()), None)
    if output is None:
        raise InputError(
            f"{arguments.folder} has no MLflow store ({DATABASE_NAME}). Name a sweep's output "
            "folder. If the store was deleted, the sweep's command rebuilds it from the results."
        )
    name = None if folder == output else folder.relative_to(output).parts[0]
    try:
        experiment_id = latest_experiment(output / DATABASE_NAME, name)
    except (sqlite3.Error, TypeError) as error:
        raise InputError(
            f"Cannot read {output / DATABASE_NAME}: {error}. Delete it and run the sweep's command "
            "again, which rebuilds it from the results."
        ) from None
    port = _free_port(arguments.port)
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--backend-store-uri", f"sqlite:///{DATABASE_NAME}"]
    command += ["--host", _HOST, "--port", str(port)]
    err.print("Starting MLflow...")
    with tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "sh", *command],
            cwd=output,
            env=os.environ | _SERVER_ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            while server.poll() is None and not _is_healthy(port):
                time.sleep(0.25)
            if server.poll() is None:
                out.print(runs_link(f"http://{_HOST}:{port}", experiment_id))
                err.print("Open that link. Ctrl-C stops the server.")
            while server.poll() is None:
                time.sleep(0.25)
        finally:
            with uninterrupted():
                server.communicate()
        log.seek(0)
        raise SweepError("MLflow's server stopped:\n" + "".join(log.readlines()[-3:]).rstrip())


def _free_port(asked: int | None) -> int:
    for port in (_USUAL_PORT, 0) if asked is None else (asked,):
        with suppress(OSError, OverflowError), socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"--port is {asked}, but must be a free port up to 65535. Try without it.")


def _is_healthy(port: int) -> bool:
    with suppress(OSError), closing(http.client.HTTPConnection(_HOST, port, timeout=2)) as server:
        server.request("GET", "/health")
        return server.getresponse().status == 200
    return False
