"""Compile each scheme once on a machine. Run as a module, this compiles them all."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from leoopt.scheme.registry import SCHEMES
from leoopt.scheme.solve import warm_up

from ..core.environment import LEOOPT_DIR
from ..core.files import locked
from .gate import OtherCodeError, fingerprint, source_digest

_TOOLS = "leoopt.Problem"


def _shown(scheme: str) -> str:
    """All users' schemes have the same kernels."""
    return scheme if scheme in SCHEMES else _TOOLS


def _marker(scheme: str) -> Path:
    """It lies with numba's cache, so that the two are removed together."""
    return LEOOPT_DIR / "__pycache__" / f"{_shown(scheme)}.compiled"


def _is_compiled(scheme: str) -> bool:
    with suppress(OSError):
        return _marker(scheme).read_text() == fingerprint()["leoopt source"]
    return False


def announce_compilation(schemes: Iterable[str]) -> None:
    """Say so if some of these schemes have yet to be compiled on this machine."""
    if cold := [
        scheme for scheme in dict.fromkeys(map(_shown, schemes)) if not _is_compiled(scheme)
    ]:
        logging.getLogger("leoopt").info(
            f"Compiling {', '.join(cold)}. This is done once, and can take a minute or two."
        )


def compile_once(scheme: str) -> None:
    """Let one process compile a scheme, and the others load it from numba's cache."""
    marker = _marker(scheme)
    with ExitStack() as stack:
        # In a read-only install there is no lock, which costs only time.
        with suppress(OSError):
            if not _is_compiled(scheme):
                marker.parent.mkdir(exist_ok=True)
                stack.enter_context(locked(marker.with_name("compile.lock")))
        if _is_compiled(scheme):
            stack.close()
        warm_up(scheme)
        with suppress(OSError):
            if not _is_compiled(scheme):
                marker.write_text(fingerprint()["leoopt source"])


@cache
def load_kernels(scheme: str) -> None:
    """`compile_once` on a worker. Kernels are imported late, so the source is checked again."""
    compile_once(scheme)
    if source_digest() != fingerprint()["leoopt source"]:
        raise OtherCodeError("its leoopt source was edited during the sweep")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("leoopt").setLevel(logging.INFO)
    announce_compilation([*SCHEMES, _TOOLS])
    for name in (*SCHEMES, _TOOLS):
        compile_once(name)
