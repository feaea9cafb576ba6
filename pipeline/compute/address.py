"""Check `ray.address` before anything starts. Ray itself would retry a wrong one for minutes."""

import os
import socket
from urllib.parse import urlsplit

from leoopt.core.errors import InputError

_DEFAULT_PORT = 6379
_CONNECT_TIMEOUT_S = 5


def reachable_address(address: str) -> str:
    """`ray.address` as HOST:PORT, once a head answers there."""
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
