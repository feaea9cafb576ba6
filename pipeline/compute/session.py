"""Start a private Ray on loopback, or join a running cluster."""

import logging
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from leoopt.core.errors import InputError
from pipeline.config.keys import RayOptions
from pipeline.core import environment
from pipeline.core.errors import SweepError
from pipeline.core.interrupts import raise_on_signals, uninterrupted

_DEFAULT_PORT = 6379
_CONNECT_TIMEOUT_S = 5
_LONGEST_TEMP_PATH = 24  # Ray's sockets lie 80 characters deeper, and their limit is 107


def reachable_address(address: str) -> str:
    """`ray.address` as HOST:PORT, once a head answers there. Ray would retry for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port or _DEFAULT_PORT
        if not host or parts.path or address in ("auto", "local"):
            raise ValueError(address)
        with socket.create_connection((host, port), _CONNECT_TIMEOUT_S) as connection:
            if not _speaks_grpc(connection):
                raise ConnectionError("what answers there is not the head of a Ray cluster")
    except ValueError:
        raise InputError(
            f"ray.address is {address!r}, but must be HOST:PORT of the cluster's head, as `ray "
            "start --head` prints it. Leave it out to use this machine alone."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot reach ray.address={address}: {error.strerror or error}. Check that the "
            "cluster is up, or leave ray.address out to use this machine alone."
        ) from None
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _speaks_grpc(connection: socket.socket) -> bool:
    """Whether HTTP/2's greeting is answered with a SETTINGS frame. TLS is left to Ray."""
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        return True
    connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
    with connection.makefile("rb") as answer:
        return answer.read(4)[3:] == b"\x04"


@contextmanager
def ray_session(options: RayOptions, n_cores_needed: int) -> Iterator[None]:
    """Ray, for the length of the block. A private one leaves no process and no file behind."""
    os.environ.update(environment.RAY | environment.ONE_THREAD | environment.child_python_path())
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "20" if options.address is None else "2")
    if options.address is None:
        # A token of its own keeps other users of this machine out, and Ray out of ~/.ray.
        # Ray reads it once in a process, so a second session must keep it.
        os.environ["RAY_AUTH_MODE"] = "token"
        os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    import ray

    roomy = len(tempfile.gettempdir()) + len("/lo12345678") <= _LONGEST_TEMP_PATH
    scratch = Path(tempfile.mkdtemp(prefix="lo", dir=None if roomy else "/tmp")).resolve()
    janitor = subprocess.Popen(
        [sys.executable, "-P", "-m", "pipeline.compute.janitor", scratch],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    quiet: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
    try:
        # Ray puts the working directory on its workers' import path, ahead of our code.
        with chdir(scratch):
            if options.address is None:
                _start(options, n_cores_needed, scratch, quiet)
            else:
                _join(options.address, scratch, quiet)
        raise_on_signals()  # Ray has set its own handler
        yield
    finally:
        with uninterrupted():
            ray.shutdown()
            janitor.communicate()


def _start(options: RayOptions, n_cores_needed: int, scratch: Path, quiet: dict[str, Any]) -> None:
    import ray
    from ray._private import node, utils

    # These three processes serve a dashboard, an autoscaler and log streaming, none of which a
    # private Ray needs. The first also asks cloud metadata servers, and has no off switch.
    for starter in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(node.Node, starter, lambda *_, **__: None)
    n_cores = min(int(utils.get_num_cpus()) or 1, _allowed_cores(), n_cores_needed)
    try:
        ray.init(
            address="local",
            num_cpus=min(n_cores, options.num_cpus or n_cores),
            num_gpus=0,
            include_dashboard=False,
            _temp_dir=str(scratch),
            **quiet,
        )
    except Exception as error:
        raise SweepError(f"Cannot start Ray on this machine: {_first_line(error)}") from None


def _allowed_cores() -> int:
    """The cores that `taskset` or a batch system leaves to this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2**31


def _join(address: str, scratch: Path, quiet: dict[str, Any]) -> None:
    import ray
    from ray.exceptions import AuthenticationError

    # Only source is sent. Ray names it by its content, so each machine compiles a version once.
    packages = [scratch / "code" / name for name in ("leoopt", "pipeline")]
    for package in packages:
        folder = environment.package_dir(package.name)
        for source in folder.rglob("[!.]*.py"):
            copy = package / source.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    runtime_env = {"py_modules": list(map(str, packages)), "env_vars": environment.ONE_THREAD}
    try:
        ray.init(address=reachable_address(address), runtime_env=runtime_env, **quiet)
    except InputError:
        raise
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} needs its token, and this machine has none or another. Copy "
            "the head's ~/.ray/auth_token here, or set RAY_AUTH_TOKEN to its content."
        ) from None
    except Exception as error:
        raise InputError(
            f"Cannot join a Ray cluster at ray.address={address}: {_first_line(error)}. Run "
            "leoopt on one of the cluster's machines, with the same Ray and Python versions."
        ) from None


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".:")
