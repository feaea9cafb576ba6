"""Connect the driver's process to Ray: a private one, one on a Slurm job's nodes, or a cluster.

Ray is imported late, as it reads the environment then.
"""

import logging
import os
import secrets
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from leoopt.core.errors import InputError

from ..core import environment
from ..core.errors import SweepError
from . import slurm
from .address import AUTO, LOCAL, SLURM, reachable_address
from .session import RayEndedError, RayTarget

_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
# numba's machine code goes with the source. It is used where processor and source are the same.
_SENT = (".py", ".csv", ".nbi", ".nbc", ".compiled")
_WAIT_FOR_NODES_S = 120.0


def connect(target: RayTarget, scratch: Path) -> Callable[[], None]:
    """Returns a check to make now and then, which raises if the workers have gone for good."""
    if target.address not in (LOCAL, SLURM):
        _join(target.address, scratch)
        return lambda: None
    os.environ.pop(environment.RAY_JOB_CONFIG, None)  # it belongs to another Ray
    # A token of its own keeps other users out, and Ray out of ~/.ray.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    if target.address == SLURM:
        return _start_on_slurm(scratch)
    _start_head(scratch, min(n_cores(), target.most_cores))
    return lambda: None


def n_cores() -> int:
    """The cores that a container, `taskset` and Slurm leave to this process."""
    from . import ray_private

    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return min(filter(None, (ray_private.n_cores(), allowed, slurm.most_workers())))


def _start_head(scratch: Path, n_workers: int, ip: str | None = None) -> str:
    """It listens on loopback, unless it is given an `ip`. Returns its address."""
    import ray

    from . import ray_private

    ray_private.start_no_services()
    try:
        context: Any = ray.init(
            address="local",
            num_cpus=n_workers,
            num_gpus=0,
            object_store_memory=slurm.store_bytes(),
            include_dashboard=False,
            _node_ip_address=ip,
            _temp_dir=str(scratch),
            **_QUIET,
        )
    except Exception as error:
        raise SweepError(f"Cannot start Ray on this machine: {in_short(error)}") from None
    return str(context["gcs_address"])


def _start_on_slurm(scratch: Path) -> Callable[[], None]:
    """The head has no cores, since under `salloc` this machine may be none of the job's."""
    import ray

    log = scratch / "srun.log"
    with log.open("w") as output:
        srun = slurm.start_workers(_start_head(scratch, 0, slurm.own_ip()), output)

    def check() -> None:
        if srun.poll() is not None:
            last_words = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
            raise RayEndedError(f"Ray has ended on all the job's nodes. They said:\n{last_words}")

    # Runs are shared out better if all cores are known. A node that is late can still join.
    deadline_s = time.monotonic() + _WAIT_FOR_NODES_S
    while len(ray.nodes()) <= slurm.n_nodes() and time.monotonic() < deadline_s:
        check()
        time.sleep(0.1)
    return check


def _join(address: str, scratch: Path) -> None:
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "2")
    os.environ["RAY_OVERRIDE_JOB_RUNTIME_ENV"] = "1"  # add to a submitted job's, and don't clash
    import ray
    from ray.exceptions import AuthenticationError

    from . import ray_private

    if address == AUTO:
        if not (found := ray_private.running_head()):
            raise InputError(
                "ray.address is auto, but no Ray runs on this machine. Start one with `ray start`, "
                "or set ray.address=local to use this machine alone."
            )
        address = found
    # Given anything but a head's address, `ray.init` could start a Ray with its own defaults.
    address = reachable_address("ray.address", address)
    modules = [_copy_of_leoopt(scratch / "code" / "leoopt"), *ray_private.modules_of_job()]
    runtime_env = {"py_modules": modules, "env_vars": environment.ONE_THREAD}
    try:
        ray.init(address=address, runtime_env=runtime_env, **_QUIET)
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} needs its token, and this machine has none or another. Copy "
            "the head's ~/.ray/auth_token here, or set RAY_AUTH_TOKEN to its content."
        ) from None
    except Exception as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {in_short(error)}. Run leoopt on one of "
            "the cluster's machines, with the same Ray and Python versions."
        ) from None


def _copy_of_leoopt(destination: Path) -> str:
    """Ray names a package by its content, so a machine fetches each version once."""
    for name, source in environment.package_files().items():
        if source.suffix in _SENT:
            copy = destination / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    return str(destination)


def in_short(error: Exception) -> str:
    """The first line of one of Ray's errors, with what it leads up to if it ends in a colon."""
    text = str(error).strip() or type(error).__name__
    first = text.splitlines()[0].strip()
    return (" ".join(text.split())[:400] if first.endswith(":") else first).rstrip(".:")
