"""How kernels are compiled, and the random numbers that they draw.

Kernels allocate nothing: their Python callers hand them every array. That lets numba drop
reference counting, which otherwise costs more than the arithmetic of a small kernel.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_ALWAYS_READ = (__file__, str(Path(__file__).with_name("lanes.py")))


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compiled(function)


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. Leaving out Python's way in saves compile time."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """An inner kernel for hot loops, where passing tuples of arrays costs more than its work."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    dispatcher.source_stamp = _source_stamp(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # nowhere to write, so every process compiles
        return cast(Function, dispatcher)
    # numba looks only at the kernel's own file, and would run stale code of callees elsewhere.
    dispatcher._cache._cache_file._source_stamp = dispatcher.source_stamp
    return cast(Function, dispatcher)


def _source_stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's file and of the kernels and constants that the file imports."""
    parts = [_file_digest(function.__code__.co_filename), *map(_file_digest, _ALWAYS_READ)]
    for name, value in sorted(function.__globals__.items()):
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            parts.append(getattr(value, "source_stamp", ""))
        elif name.isupper() and isinstance(value, int | float):
            parts.append(repr(value))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """Draw number `counter` of the SplitMix64 stream `key`, in [0, 1), with no state to carry."""
    word = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    word ^= word >> np.uint64(31)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53
