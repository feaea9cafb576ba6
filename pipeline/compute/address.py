"""Which Ray a sweep uses, checked before it starts. Ray would retry a wrong address for minutes."""

import os
import shutil
import socket
from urllib.parse import urlsplit

from leoopt.core.errors import InputError

AUTO, LOCAL, SLURM = "auto", "local", "slurm"

_DEFAULT_PORT = 6379
_DASHBOARD_PORT = 8265
_CONNECT_TIMEOUT_S = 5
_ALONE = "set ray.address=local to use this machine alone"


def checked_address(setting: str | None) -> str:
    """`local`, `auto`, `slurm` or HOST:PORT, from `ray.address` or else from RAY_ADDRESS."""
    name, address = "ray.address", setting or LOCAL
    if setting in (None, AUTO) and os.environ.get("RAY_ADDRESS"):
        name, address = "RAY_ADDRESS", os.environ["RAY_ADDRESS"]
    if address == SLURM and not (os.environ.get("SLURM_JOB_NUM_NODES") and shutil.which("srun")):
        raise InputError(
            f"{name} is slurm, but this is not a Slurm allocation with `srun`. Run the command "
            f"under sbatch or salloc, or {_ALONE}."
        )
    return address if address in (AUTO, LOCAL, SLURM) else reachable_address(name, address)


def reachable_address(name: str, address: str) -> str:
    """The address as HOST:PORT, once a head answers there. `name` says where it came from."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port or _DEFAULT_PORT
        if not host or parts.scheme not in ("", "ray", "http", "https"):
            raise ValueError(address)
    except ValueError:
        raise _malformed(name, address) from None
    bracketed = f"[{host}]" if ":" in host else host
    if parts.scheme:
        # Ray Client drops all work after a short break in the link, so Ray advises jobs instead.
        jobs = f"http://{bracketed}:{_DASHBOARD_PORT}"
        if parts.scheme != "ray":
            jobs = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        raise InputError(
            f"{name} starts with {parts.scheme}://, but must be HOST:PORT of the head, as a sweep "
            f"runs on a machine of the cluster. From outside, use `ray job submit --address {jobs} "
            f"-- leoopt sweep ...` without ray.address, or {_ALONE}."
        )
    try:
        if parts.path:
            raise ValueError(address)
        with socket.create_connection((host, port), _CONNECT_TIMEOUT_S) as connection:
            if not _speaks_grpc(connection):
                raise ConnectionError("what answers there is not the head of a Ray cluster")
    except ValueError:
        raise _malformed(name, address) from None
    except OSError as error:
        raise InputError(
            f"Cannot reach {name}={address}: {error.strerror or error}. Check that the cluster is "
            f"up, or {_ALONE}."
        ) from None
    return f"{bracketed}:{port}"


def _malformed(name: str, address: str) -> InputError:
    return InputError(
        f"{name} is {address!r}, but must be HOST:PORT of the cluster's head, as `ray start "
        "--head` prints it, or one of auto, local and slurm."
    )


def _speaks_grpc(connection: socket.socket) -> bool:
    """Whether HTTP/2's greeting is answered with a SETTINGS frame. TLS is left to Ray."""
    if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
        return True
    connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
    with connection.makefile("rb") as answer:
        return answer.read(4)[3:] == b"\x04"
