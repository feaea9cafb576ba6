"""What is asked for, between the files and overrides that say it and the grid that checks it."""

from dataclasses import dataclass, field

from .schemes import Frozen


@dataclass(frozen=True)
class Request:
    """One experiment as the user asked for it, not yet checked.

    Attributes
    ----------
    bases : the files' values by dotted key, once for each `scenario` chosen or saved point
    choices : the values of each override and axis, which take the place of those in `bases`
    origins : "FILE, line N" for each key whose value came from a file
    by_path : whether it was given as a file's path, not as `experiment=`
    functions : the schemes that were given as functions, by the text that stands for each
    """

    name: str
    overrides: tuple[str, ...]
    bases: list[dict[str, object]]
    choices: dict[str, list[object]]
    origins: dict[str, str]
    by_path: bool = False
    functions: dict[str, Frozen] = field(default_factory=dict)
