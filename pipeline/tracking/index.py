"""The runs of one kind that an experiment holds, each once under its key."""

from collections.abc import Callable, Iterable
from functools import cached_property

from .connection import Connection
from .entries import RETIRED, Entry, Logged


class Index:
    """What a user deleted stays deleted, unless `restore` is set. `tag` holds the runs' keys."""

    def __init__(self, connection: Connection, tag: str, *, restore: bool) -> None:
        self._connection, self._writer = connection, connection.writer
        self._tag, self._restore = tag, restore

    @cached_property
    def _logged(self) -> dict[str, Logged]:
        logged: dict[str, Logged] = {}
        runs = self._writer.logged(self._tag)
        for run in sorted(runs, key=lambda run: (run.deleted, run.stamp == RETIRED, not run.stamp)):
            if logged.setdefault(run.key, run) is not run and not run.deleted:
                self._drop_twin(run)
        return logged

    def _drop_twin(self, run: Logged) -> None:
        self._connection.client.set_terminated(run.run_id, "KILLED")
        self._writer.retire([run.run_id])

    def drop_twins(self) -> None:
        """A request whose reply got lost is sent again, and may have made its run both times."""
        for run in list(self._writer.logged(self._tag, unfinished=True)):
            if not run.deleted and self._logged.get(run.key, run).run_id != run.run_id:
                self._drop_twin(run)

    def lacks(self, key: str, stamp: str) -> bool:
        """Whether the run of that key is to be written."""
        run = self._logged.get(key)
        if run and run.deleted:
            return self._restore or run.stamp == RETIRED
        return run is None or run.stamp != stamp

    def put(self, entries: Iterable[Entry], *, anew: bool = False) -> None:
        """Write the entries that are lacking: over their old runs, or `anew` in their stead."""
        lacking = [entry for entry in entries if self.lacks(entry.key, entry.stamp)]
        olds = [run for entry in lacking if (run := self._logged.get(entry.key))]
        if anew:
            self._writer.retire([run.run_id for run in olds if not run.deleted])
        elif deleted := [run.run_id for run in olds if run.deleted]:
            self._writer.revive(deleted)
        old_ids = {} if anew else {run.key: run.run_id for run in olds}
        run_ids = self._writer.write([(entry, old_ids.get(entry.key)) for entry in lacking])
        for entry, run_id in zip(lacking, run_ids, strict=True):
            self._logged[entry.key] = Logged(entry.key, run_id, entry.stamp)

    def retire(self, is_gone: Callable[[Logged], bool]) -> None:
        """Delete the runs that are gone. They come back when they are put again."""
        gone = [run for run in self._logged.values() if not run.deleted and is_gone(run)]
        self._writer.retire([run.run_id for run in gone])
        self._logged |= {run.key: run._replace(stamp=RETIRED, deleted=True) for run in gone}
