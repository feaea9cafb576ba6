"""Objects that travel to other processes and threads."""

import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Kept = TypeVar("Kept")


class Portable:
    """Pickles its attributes, but not what each thread has built from them."""

    def kept(self, name: object, build: Callable[[], Kept]) -> Kept:
        """What `build` made in this thread under this name, made now if need be."""
        built: dict[object, Kept] = vars(vars(self).setdefault("_built", threading.local()))
        if name not in built:
            built[name] = build()
        return built[name]

    def __getstate__(self) -> bytes:
        # As bytes, since Ray would hand arrays back read-only and numba would compile anew.
        return pickle.dumps({name: value for name, value in vars(self).items() if name != "_built"})

    def __setstate__(self, state: bytes) -> None:
        attributes: dict[str, Any] = pickle.loads(state)
        vars(self).update(attributes)
