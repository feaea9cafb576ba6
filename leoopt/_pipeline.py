"""In a checkout, this makes the folder `pipeline` the package `leoopt._pipeline`.

A wheel has that folder in this file's place. So no top-level name is taken from the user.
"""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "pipeline")]
