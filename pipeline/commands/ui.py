"""`leoopt ui`."""

import argparse
import http.client
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from leoopt.core.errors import InputError

from ..config.mlflow_uri import DATABASE_NAME
from ..core.console import err, out
from ..core.errors import SweepError, write_errors
from ..core.interrupts import uninterrupted
from ..record.reader import experiment_dirs, held_experiments
from ..tracking.ui_proxy import HOST, UiProxy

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
    try:
        output = output or experiment_dirs(folder)[0].parent
    except InputError:
        raise InputError(
            f"{arguments.folder} has no MLflow store ({DATABASE_NAME}), and no results to make "
            "one from. Name a sweep's output folder."
        ) from None
    name = None if folder == output else folder.relative_to(output).parts[0]
    with _open_proxy(arguments.port) as proxy, _writable(output) as output:
        err.print("Starting MLflow...")
        from ..tracking.browsing import catch_up, first_page, open_store

        client = open_store(output)
        with _server(output) as (server, proxy.inner_port):
            catch_up(output)
            page = first_page(client, name)
            while server.poll() is None and not _is_healthy(proxy.inner_port):
                time.sleep(0.1)
            if server.poll() is None:
                threading.Thread(target=proxy.serve_forever, daemon=True).start()
                out.print(f"http://{HOST}:{proxy.server_address[1]}/{page}")
                err.print("Open that link. Ctrl-C stops the server.")
            while server.poll() is None:
                time.sleep(0.25)
    return 1


@contextmanager
def _writable(output: Path) -> Iterator[Path]:
    """The folder or, as MLflow writes even to show a store, a temporary copy of a read-only one."""
    experiments, store = held_experiments(output), output / DATABASE_NAME
    written = [output, store] if store.exists() else [output, *experiments]
    if all(os.access(path, os.W_OK) for path in written):
        yield output
        return
    err.print(f"{output} is read-only, so MLflow shows a copy. Changes made there are not kept.")
    files = [*output.glob(f"{DATABASE_NAME}*")]
    files += (
        path for folder in experiments for path in folder.rglob("*") if path.suffix != ".lock"
    )
    with tempfile.TemporaryDirectory(prefix="leoopt-") as scratch:
        with write_errors(f"to the temporary folder {scratch} (TMPDIR)"):
            for file in filter(Path.is_file, files):
                copy = Path(scratch, file.relative_to(output))
                copy.parent.mkdir(parents=True, exist_ok=True)
                # The rows are large, and only read.
                (os.symlink if file.suffix == ".parquet" else shutil.copyfile)(file, copy)
        yield Path(scratch).resolve()


def _open_proxy(asked: int | None) -> UiProxy:
    for port in (_USUAL_PORT, 0) if asked is None else (asked,):
        with suppress(OSError, OverflowError):
            return UiProxy(port)
    raise InputError(f"--port is {asked}, but must be a free port up to 65535. Try without it.")


@contextmanager
def _server(output: Path) -> Iterator[tuple["subprocess.Popen[bytes]", int]]:
    """MLflow's server and its port. It is an error if the server ends by itself."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"]
    command += ["--backend-store-uri", f"sqlite:///{DATABASE_NAME}"]
    command += ["--host", HOST, "--port", str(port)]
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
            yield server, port
        finally:
            with uninterrupted():
                server.communicate()
        log.seek(0)
        raise SweepError("MLflow's server stopped:\n" + "".join(log.readlines()[-3:]).rstrip())


def _is_healthy(port: int) -> bool:
    with suppress(OSError), closing(http.client.HTTPConnection(HOST, port, timeout=2)) as server:
        server.request("GET", "/health")
        return server.getresponse().status == 200
    return False
