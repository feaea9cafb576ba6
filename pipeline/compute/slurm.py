"""What Slurm has granted on this machine, and how to start a worker on each node of the job."""

import ipaddress
import os
import re
import subprocess
import sys
from typing import IO

from ..core.errors import SweepError

# A worker takes about 300 MB, and its tables up to 400 MB. `memory.py` says when it needs more.
WORKER_MB = 700
WORKER_MB_VARIABLE = "LEOOPT_WORKER_MB"  # takes that figure from the sweep to each node
_RESERVED_MB = 1200  # for Ray and the sweep itself
_SMALLEST_STORE_MB = 80
_STORE_SHARE = 0.1
# These describe the tasks that the job asked for, and would cut our one task a node down to size.
_TASK_SHAPE = ("NTASKS", "NPROCS", "CPUS_PER_TASK", "TRES_PER_TASK", "CPU_BIND", "DISTRIBUTION")


def n_nodes() -> int:
    """The size of the allocation."""
    return int(os.environ["SLURM_JOB_NUM_NODES"])


def _granted(name: str) -> int:
    return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0


def memory_mb() -> int:
    """What the job may use on this machine, or 0 if there is no limit."""
    return _granted("MEM_PER_NODE") or _granted("MEM_PER_CPU") * _granted("CPUS_ON_NODE")


def most_workers() -> int | None:
    """How many the granted cores and memory allow here. Not every site enforces its grants."""
    n_workers = _granted("CPUS_ON_NODE")
    if total_mb := memory_mb():
        worker_mb = int(os.environ.get(WORKER_MB_VARIABLE, WORKER_MB))
        fitting = int((total_mb * (1 - _STORE_SHARE) - _RESERVED_MB) / worker_mb)
        n_workers = min(n_workers, max(1, fitting))
    return n_workers or None


def store_bytes() -> int | None:
    """The size of Ray's object store, which would otherwise be a share of the whole machine."""
    total_mb = memory_mb()
    return int(max(_SMALLEST_STORE_MB, _STORE_SHARE * total_mb) * 2**20) if total_mb else None


def _on_every_node(*command: str, output: int | IO[str]) -> subprocess.Popen[str]:
    shape = tuple(f"{tool}_{name}" for tool in ("SLURM", "SRUN") for name in _TASK_SHAPE)
    flags = f"""--nodes={n_nodes()} --ntasks={n_nodes()} --ntasks-per-node=1 --whole --overlap
        --cpu-bind=none --mpi=none --export=ALL --chdir=/ --no-kill --kill-on-bad-exit=0 --wait=0"""
    return subprocess.Popen(
        ["srun", *flags.split(), *command],
        env={name: value for name, value in os.environ.items() if not name.startswith(shape)},
        stdout=output,
        stderr=output,
        text=True,
        errors="replace",
    )


def own_ip() -> str:
    """This machine's address as the job's nodes see it. Its host name may stand for loopback."""
    echo = "echo leoopt-ip=$SLURM_LAUNCH_NODE_IPADDR."  # marked, as a site's prolog may print too
    asking = _on_every_node("/bin/sh", "-c", echo, output=subprocess.PIPE)
    printed, errors = asking.communicate()
    answers: list[str] = re.findall(r"leoopt-ip=(\S+)\.", printed)
    if asking.returncode or not answers:
        raise SweepError(f"srun cannot start a step in this job: {errors.strip()}")
    return min(answers, key=lambda ip: (ipaddress.ip_address(ip).is_loopback, ip))


def start_workers(head: str, log: IO[str]) -> subprocess.Popen[str]:
    """They end when the head does. The token reaches them in the environment."""
    return _on_every_node(
        sys.executable, "-P", "-m", "leoopt._pipeline.compute.node", head, output=log
    )
