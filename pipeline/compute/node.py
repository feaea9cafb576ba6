"""Run as a module, with `HEAD:PORT [OPTION...]`, this is a machine's part in a Ray cluster.

Unlike `ray start`, whose options it takes, it contacts only the head, keeps to what Slurm granted,
shares no port or folder with another Ray, and leaves nothing behind as soon as the head has gone.
"""

import os
import socket
import sys
from contextlib import suppress

import psutil

from ..core import environment
from . import cleanup, launch, slurm

_FREE_PORTS = ("min-worker", "max-worker", "dashboard-agent-listen")


def _is_refused(head: str) -> bool:
    """A head that is only silent may come back. Ray gives it a minute, and then ends the raylet."""
    host, _, port = head.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def main(head: str, *options: str) -> None:
    """Join, and stay for as long as both the head and this machine's raylet live."""
    scratch = cleanup.stand_by()
    os.environ.update(environment.RAY)
    from . import ray_private

    words = [f"--address={head}", f"--temp-dir={scratch}", f"--num-cpus={launch.n_cores()}"]
    words += [f"--{name}-port=0" for name in _FREE_PORTS]
    if store_bytes := slurm.store_bytes():
        words.append(f"--object-store-memory={store_bytes}")
    ray_private.start_no_services()
    ray_private.start([*words, "--num-gpus=0", *options])
    (raylet,) = (child for child in psutil.Process().children() if child.name() == "raylet")
    print(f"Joined {head}.", flush=True)  # cluster.yaml waits for this line, and reads no more
    while not _is_refused(head):
        with suppress(psutil.TimeoutExpired):
            raylet.wait(1)
            break


if __name__ == "__main__":
    main(*sys.argv[1:])
