"""How kernels are compiled, and the random numbers that they draw.

Kernels allocate nothing: their Python callers hand them every array. That lets numba drop
reference counting, which otherwise costs more than the arithmetic of a small kernel. The option
for it, `_nrt`, is private, so pyproject.toml caps numba and a test checks that it takes effect.
"""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.types.misc import unliteral
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_ALWAYS_READ = (__file__, str(Path(__file__).with_name("simd.py")))


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compiled(function)


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. Leaving out Python's way in saves compile time."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """An inner kernel for hot loops, where passing tuples of arrays costs more than its work."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def template(function: Function) -> Function:
    """A kernel that takes another as an argument. It is copied into each caller."""
    return _compiled(function, no_cpython_wrapper=True, inline="always")


def _compiled(function: Function, **options: bool | str) -> Function:
    dispatcher = numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    # Otherwise a counter that starts at 0 has its callees compiled once more, for that constant.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed(tuple(map(unliteral, args)), kws)
    dispatcher.source_stamp = _source_stamp(function)
    # The hook holds for the whole process, so it is put back for other packages' kernels.
    theirs = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_Locator.__name__}"
    try:
        with suppress(RuntimeError):  # nowhere to write, so every process compiles
            dispatcher._cache = _Cache(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs
    return cast(Function, dispatcher)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, in which a damaged file or a full disk costs only the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            _warn_of_damage()
            # All its files go, as a new index would number the old ones anew.
            _delete_cached(self._function, self.cache_path)
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def _warn_of_damage() -> None:
    logging.getLogger("leoopt").warning("Some cached kernels are damaged, and are compiled again.")


def _delete_cached(function: Callable[..., Any], folder: str, but: str | None = None) -> None:
    """Delete a kernel's files, other than those with the stamp `but`."""
    module = Path(function.__code__.co_filename).stem
    for file in Path(folder).glob(f"{module}.{function.__qualname__}-*.nb[ic]"):
        if not but or but not in file.name:
            with suppress(OSError):
                file.unlink()


class _Locator:
    """numba's usual places for its cache, with the kernel's stamp in the names of its files.

    numba alone would run stale code of callees in other files, and it fails on an old index that
    names a class which has since moved.
    """

    @staticmethod
    def from_function(function: Callable[..., Any], path: str) -> Any:
        stamp = _source_stamp(function)
        for place in ("UserProvided", "InTree", "UserWide"):
            if locator := getattr(caching, f"{place}CacheLocator").from_function(function, path):
                locator.get_disambiguator = lambda: stamp
                _delete_cached(function, locator.get_cache_path(), but=stamp)
                return locator
        return None


def _source_stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's file and of the kernels, tuples and constants that it imports."""
    parts = [_file_digest(function.__code__.co_filename), *map(_file_digest, _ALWAYS_READ)]
    for name, value in sorted(function.__globals__.items()):
        if is_jitted(value):
            parts.append(getattr(value, "source_stamp", ""))
        elif name.isupper() and isinstance(value, int | float):
            parts.append(repr(value))
        else:
            parts += _tuple_layout(value)
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _tuple_layout(kind: Any) -> list[str]:
    """Where a named tuple and those inside it are declared, and their fields."""
    if not (isinstance(kind, type) and hasattr(kind, "_fields")):
        return []
    inside = (part for field in kind.__annotations__.values() for part in _tuple_layout(field))
    return [repr(kind), *kind._fields, *inside]


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@inlined
def _mixed(key: np.uint64, counter: int) -> np.uint64:
    """SplitMix64, but for its last step, which leaves the leading 31 bits as they are."""
    word = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """Draw number `counter` of the SplitMix64 stream `key`, in [0, 1), with no state to carry."""
    word = _mixed(key, counter)
    word ^= word >> np.uint64(31)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inlined
def leading_bits(key: np.uint64, counter: int, n_bits: int) -> np.uint64:
    """floor(uniform(key, counter) * 2**n_bits) for 1 to 31 bits, in half the time."""
    return _mixed(key, counter) >> np.uint64(64 - n_bits)


@inlined
def count_bits(word: int) -> int:
    """The set bits of a non-negative word. LLVM turns this loop into one instruction."""
    count = 0
    while word != 0:
        word &= word - 1
        count += 1
    return count
