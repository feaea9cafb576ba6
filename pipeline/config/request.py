"""What files and overrides ask for, with its input files found, before a grid checks it."""

import dataclasses
import logging
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from os.path import expanduser, isfile
from pathlib import Path

from leoopt.core.files import read_bytes
from leoopt.scenario.file import files_in, folder_digest
from leoopt.scenario.io.text import digests_of

from ..record.manifest import literal
from .functions import Given
from .keys import FUNCTION_KEY


@dataclass(frozen=True)
class Request:
    """One experiment as the user asked for it, not yet checked.

    Attributes
    ----------
    bases : the files' values by dotted key, once for each `scenario` chosen or saved point
    choices : the values of each override and axis, which take the place of those in `bases`
    origins : "FILE, line N" for each key whose value came from a file
    by_path : whether it was given as a file's path, not as `experiment=`
    functions : those that a Python caller gave
    """

    name: str
    overrides: tuple[str, ...]
    bases: list[dict[str, object]]
    choices: dict[str, list[object]]
    origins: dict[str, str]
    by_path: bool = False
    functions: Given = field(default_factory=dict)

    def mapped(self, change: Callable[[str, object], object]) -> "Request":
        """The request with `change(key, value)` in the place of each value."""
        return dataclasses.replace(
            self,
            bases=[{key: change(key, v) for key, v in base.items()} for base in self.bases],
            choices={key: [change(key, v) for v in own] for key, own in self.choices.items()},
        )


_MOST_BYTES = 1_000_000_000
_FUNCTION_KEYS = ("scheme", "handover.rule", FUNCTION_KEY)
_FILE_KEYS = ("scenario.path", "scenario.orbits", "scenario.sites")

_log = logging.getLogger("leoopt")


def with_inputs_found(
    request: Request, directories: Sequence[Path], digests: Mapping[str, str], skip: Container[str]
) -> Request:
    """The request, with the paths of all keys but those in `skip` leading to their files.

    A relative path is tried from each of `directories` in turn. The first file that still has
    its saved digest is taken, or else the first that exists, which is named as changed.
    """

    @cache
    def found(written: str) -> str:
        plain = expanduser(written.replace("\\${", "${"))  # noqa: PTH111
        places = (directory / plain for directory in directories)
        paths = [path for path in places if isfile(path) or files_in(path)]  # noqa: PTH113
        if not paths:
            return written
        saved = digests.get(written)
        path = next((path for path in paths if saved is None or saved in _digests(path)), None)
        if path is None:
            path = paths[0]
            _log.warning(
                f"{path} has changed since this config was saved. The runs that read it are new "
                "ones, with other keys."
            )
        if path == Path.cwd() / plain:
            return written
        _log.info(f"Reading {written} from {path}.")
        return str(literal(str(path)))

    def located(key: str, value: object) -> object:
        if key in _FUNCTION_KEYS and key not in skip and ".py:" in str(value):
            file, _, function = str(value).rpartition(":")
            return f"{found(file)}:{function}"
        is_path = key in _FILE_KEYS and key not in skip
        return found(value) if is_path and isinstance(value, str) else value

    return request.mapped(located)


def _digests(path: Path) -> set[str]:
    if files := files_in(path):
        return {folder_digest({file: read_bytes(file, _MOST_BYTES) for file in files})}
    return digests_of(read_bytes(path, _MOST_BYTES))
