"""Compile each scheme once on a machine. Run as a module, this compiles those named, or all.

Processes that need the same kernels share out the work: each takes the next part whose lock is
free, and loads the others from numba's cache. Machines may share that cache, but each kind of
processor needs its own machine code.
"""

import logging
import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from leoopt.scheme.registry import PARTS, SCHEMES, declared
from leoopt.scheme.solve import run_on_tiny_problem, warm_up

from ..core import environment
from ..core.files import locked
from ..record.case import digest
from .version_check import OtherCodeError, fingerprint, source_digest

_TOOLS = "leoopt.Problem"
_QUIET = "--quiet"

_noticed: set[tuple[str, ...]] = set()


class MustCompile(NamedTuple):
    """What a worker returns in place of its first result, if it has schemes to compile."""

    schemes: list[str]
    node: str
    processor: str


def _marker(function: str) -> Path:
    """It lies where numba keeps its cache, so that the two are removed together."""
    return environment.cache_folder() / f"{function.rpartition(':')[2]}.compiled"


@cache
def _target() -> str:
    """What numba's machine code depends on besides the source. Asking numba would load it."""
    processor = [platform.machine()]
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        processor += re.findall(r"(?m)^(?:model|flags|Features|CPU part)\b.*", first)
    chosen = map(os.environ.get, ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX"))
    return digest(*processor, *chosen, sys.implementation.cache_tag, fingerprint()["numba"])


def _targets(function: str) -> list[str]:
    """Those for which today's source of a function is compiled."""
    with suppress(OSError, ValueError):
        source, *targets = _marker(function).read_text().split()
        if source == fingerprint()["leoopt source"]:
            return targets
    return []


def _is_compiled(function: str) -> bool:
    return _target() in _targets(function)


def _cold(schemes: Iterable[str]) -> list[str]:
    """All users' schemes have the same kernels."""
    names = dict.fromkeys(scheme if scheme in SCHEMES else _TOOLS for scheme in schemes)
    return [n for n in names if declared(n).warms_up and not _is_compiled(declared(n).function)]


def _parts(schemes: Collection[str]) -> list[str]:
    return [part for part in PARTS if any(part in declared(name).parts for name in schemes)]


def announce_compilation(cold: Collection[str], machine: str = "this machine") -> None:
    """Say that these schemes have yet to be compiled, if there are any."""
    if cold:
        logging.getLogger("leoopt").info(
            f"Compiling {', '.join(cold)}. This is done once on {machine}, and can take a minute."
        )


def after_notice(
    schemes: tuple[str, ...], function: Callable[..., object], *arguments: object
) -> object:
    """Make a call on a worker. One that must compile first says so, once, and gets it again."""
    if schemes not in _noticed:
        _noticed.add(schemes)
        if cold := _cold(schemes):
            return MustCompile(cold, platform.node(), _target())
    return function(*arguments)


def _compile(function: str, *, wait: bool) -> None:
    marker = _marker(function)
    with ExitStack() as stack:
        is_ours = True
        # With nowhere to write there is no lock, which costs only time.
        with suppress(OSError):
            marker.parent.mkdir(parents=True, exist_ok=True)
            is_ours = stack.enter_context(locked(marker.with_suffix(".lock"), wait=wait))
        if is_ours and not _is_compiled(function):
            run_on_tiny_problem(function)
            with suppress(OSError):
                source = fingerprint()["leoopt source"]
                marker.write_text(" ".join([source, *_targets(function), _target()]))


def compile_once(schemes: Iterable[str]) -> None:
    """Compile what no other process has taken on, and wait for the rest."""
    cold = _cold(schemes)
    for functions in (_parts(cold), [declared(name).function for name in cold]):
        for wait in (False, True):
            for function in functions:
                _compile(function, wait=wait)


def compile_in_parallel(schemes: Iterable[str]) -> None:
    """Say what is compiled, and use a process for each part, as far as the cores go."""
    announce_compilation(cold := _cold(schemes))
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    n_parts = sum(not _is_compiled(part) for part in _parts(cold))
    with ExitStack() as stack:
        # The last part calls the others, so it has to wait for them anyway.
        for _ in range(min(n_cores or 1, n_parts, len(PARTS) - 1) - 1):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", "leoopt._pipeline.compute.kernels", _QUIET, *cold],
                stderr=subprocess.DEVNULL,
                env=os.environ | environment.child_python_path(),
            )
            stack.enter_context(helper)
            stack.callback(helper.kill)
        compile_once(cold)


@cache
def load_kernels(scheme: str) -> None:
    """Make a worker ready for a scheme. Kernels are imported late, so check the source again."""
    compile_once([scheme])
    warm_up(scheme)
    if source_digest() != fingerprint()["leoopt source"]:
        raise OtherCodeError("its leoopt source was edited during the sweep")


if __name__ == "__main__":
    environment.collect_garbage_rarely()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("leoopt").setLevel(logging.INFO)
    if sys.argv[1:2] == [_QUIET]:
        compile_once(sys.argv[2:])
    else:
        compile_in_parallel(sys.argv[1:] or [*SCHEMES, _TOOLS])
