"""What the process that writes to MLflow is asked to do."""

from collections.abc import Sequence
from typing import NamedTuple


class SyncRequest(NamedTuple):
    """Make the experiment in the store at `uri` match `folder`, an absolute path.

    Attributes
    ----------
    sweep_key : the sweep that asks, if any
    running : whether it has runs to compute
    restore : whether to bring back what a user deleted in MLflow
    removed : the keys of runs and sweeps that were taken out of the folder
    """

    uri: str
    folder: str
    sweep_key: str | None = None
    running: bool = False
    restore: bool = False
    removed: Sequence[str] = ()
