"""The entry point of every task. It lets work through only where the code is the driver's.

This module imports nothing but the standard library and Ray, so that it runs on any worker.
"""

import hashlib
import pickle
import re
import socket
import sys
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

from ..core.environment import collect_garbage_rarely, package_files

Fingerprint = dict[str, str]

# The id of this machine, where there is no Ray to give it one.
HERE = "here"

_SOURCE = re.compile(r"(?!_pipeline/).*\.(py|csv)|_pipeline/(compute|record)/\w+\.py")
_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel")


class Refusal(NamedTuple):
    """What a worker with other code returns in place of a result."""

    node_id: str
    node: str
    reason: str


class OtherCodeError(Exception):
    """This process's code is not the driver's."""


def source_digest() -> str:
    """The hash of the source files that compute a row, as they are on disk now."""
    total = hashlib.sha256()
    for name, path in sorted(package_files().items()):
        if _SOURCE.fullmatch(name):
            total.update(name.encode() + path.read_bytes())
    return total.hexdigest()[:16]


@cache
def fingerprint() -> Fingerprint:
    """This process's source and numerical libraries, as they were when first asked."""
    versions = {"leoopt source": source_digest()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "missing"
    return versions


def pack(function: Callable[..., object], *arguments: object) -> bytes:
    """A call as bytes, with this process's fingerprint. A worker unpacks it only if they agree."""
    return pickle.dumps((fingerprint(), pickle.dumps((function, arguments))))


def guarded(packed: bytes, *references: object) -> Any:
    """Make a packed call, or refuse. Ray's object references cannot be packed, so they follow."""
    collect_garbage_rarely()
    (expected, call), own = pickle.loads(packed), fingerprint()
    try:
        for name, version in expected.items():
            if own.get(name) != version:
                raise OtherCodeError(f"its {name} is {own.get(name)}, the driver's is {version}")
        function, arguments = pickle.loads(call)
        return function(*arguments, *references)
    except OtherCodeError as error:
        ray = sys.modules.get("ray")
        node_id = ray.get_runtime_context().get_node_id() if ray else HERE
        return Refusal(node_id, node_name(), str(error))


def answer(packed: bytes) -> bytes:
    """`guarded`, with a result that the driver can pass on unread."""
    return pickle.dumps(guarded(packed))


def remote(function: Callable[..., object], name: str, left_out: tuple[str, ...]) -> Any:
    """A Ray task of one core, for any node but those left out."""
    import ray

    labels = {"ray.io/node-id": f"!in({','.join(left_out)})"} if left_out else {}
    task: Any = ray.remote(function)
    # Whoever sent a task redoes it if it is lost, so Ray need not.
    return task.options(name=name, num_cpus=1, max_retries=0, label_selector=labels)


@cache
def node_name() -> str:
    """This machine, as in the `node` column."""
    ray = sys.modules.get("ray")
    return f"{socket.gethostname()}/{ray.util.get_node_ip_address() if ray else '127.0.0.1'}"
