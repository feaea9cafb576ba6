"""What Slurm has granted on this machine, and how to start a worker on each node of the job."""

import ipaddress
import os
import subprocess
import sys
from typing import IO

from ..core.errors import SweepError

# A worker takes about 300 MB, and its tables up to 400 MB. Ray and the sweep itself need the rest.
_MB_PER_WORKER = 700
_RESERVED_MB = 1200
_SMALLEST_STORE_MB = 80
_STORE_SHARE = 0.1
# These describe the tasks that the job asked for, and would cut our one task a node down to size.
_TASK_SHAPE = ("NTASKS", "NPROCS", "CPUS_PER_TASK", "TRES_PER_TASK", "CPU_BIND", "DISTRIBUTION")


def n_nodes() -> int:
    """The size of the allocation."""
    return int(os.environ["SLURM_JOB_NUM_NODES"])


def _granted(name: str) -> int:
    return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0


def _memory_mb() -> int:
    return _granted("MEM_PER_NODE") or _granted("MEM_PER_CPU") * _granted("CPUS_ON_NODE")


def most_workers() -> int | None:
    """How many the granted cores and memory allow here. Not every site enforces its grants."""
    n_workers = _granted("CPUS_ON_NODE")
    if memory_mb := _memory_mb():
        fitting = int((memory_mb * (1 - _STORE_SHARE) - _RESERVED_MB) / _MB_PER_WORKER)
        n_workers = min(n_workers, max(1, fitting))
    return n_workers or None


def store_bytes() -> int | None:
    """The size of Ray's object store, which would otherwise be a share of the whole machine."""
    memory_mb = _memory_mb()
    return int(max(_SMALLEST_STORE_MB, _STORE_SHARE * memory_mb) * 2**20) if memory_mb else None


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
    )


def own_ip() -> str:
    """This machine's address as the job's nodes see it. Its host name may stand for loopback."""
    asking = _on_every_node("printenv", "SLURM_LAUNCH_NODE_IPADDR", output=subprocess.PIPE)
    answers, errors = asking.communicate()
    if asking.returncode:
        raise SweepError(f"srun cannot start a step in this job: {errors.strip()}")
    return min(answers.split(), key=lambda ip: (ipaddress.ip_address(ip).is_loopback, ip))


def start_workers(head: str, log: IO[str]) -> subprocess.Popen[str]:
    """They end when the head does. The token reaches them in the environment."""
    return _on_every_node(
        sys.executable, "-P", "-m", "leoopt._pipeline.compute.node", head, output=log
    )
