"""Take the rounding errors out of computed values, so that 0.1 + 0.2 and 0.3 are one point."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..record.manifest import manifest_files, parse_manifest

# A number that is written in this many digits is meant as it is.
_TYPED_DIGITS = 14
# The most digits of a round number, and the relative error that arithmetic may have given it.
_DOUBLE, _SINGLE = (9, 1e-12), (4, 5e-7)


def rounded(values: Sequence[object]) -> list[object]:
    """An axis, with each number that misses a round one by a rounding error replaced by it."""
    reals = [value for value in values if isinstance(value, float) and abs(value) < 1e38]
    steps = np.diff(reals)
    # The errors of an even axis follow its largest value: np.arange(-0.3, 1, 0.1) misses 0.
    is_even = len(reals) > 2 and steps[0] and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    largest = max(map(abs, reals)) if is_even else 0.0
    step = max(abs(steps)) if len(reals) > 2 else math.inf

    def nearest(value: float) -> float:
        if not abs(value) < 1e38 or float(f"{value:.{_TYPED_DIGITS}g}") == value:
            return value
        digits, error = _SINGLE if float(np.float32(value)) == value else _DOUBLE
        scale = max(abs(value), largest)
        short = round(value, digits - 1 - math.floor(math.log10(scale))) + 0.0
        return short if abs(short - value) <= min(error * scale, 1e-3 * step) else value

    return [nearest(value) if isinstance(value, float) else value for value in values]


def stored_unrounded(experiment_dir: Path) -> dict[tuple[str, object], object]:
    """The values that a folder's sweeps have only with a rounding error, by key and round value."""
    stored: dict[tuple[str, object], object] = {}
    for path in manifest_files(experiment_dir):
        manifest = parse_manifest(path.read_bytes())
        for key, own in manifest.config.items() if manifest else ():
            values = own if isinstance(own, list) else [own]
            for value, short in zip(values, rounded(values), strict=True):
                if isinstance(value, float) and stored.get((key, short)) != short:
                    stored[key, short] = value
    return {(key, short): value for (key, short), value in stored.items() if value != short}
