"""Learn which inputs the users' schemes of a grid have, and key their runs by them.

A file that a scheme opens shows only when it runs. That run is not stored: the
file joins the key, and the scheme starts again. Each row lists its inputs for later sweeps.
"""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from leoopt.usercode.inputs import LISTING, Inputs, fingerprint

from ..config.functions import Frozen
from ..config.grid import Grid
from ..core.errors import SweepError
from ..record.columns import Row
from ..record.reader import experiment_parts
from ..record.rows import unsolved_outcome
from ..record.schema import MOST_PRINTED_BYTES
from .backlog import Run
from .sandbox import TOUCHED, Touched

_WITNESSES = 3
_MOST_RESTARTS = 100
# After this many, a scheme is taken to read the other files of the same kind in the same folder.
_FEW_RESTARTS = 2
_MOST_SENT_BYTES = 500_000_000

_log = logging.getLogger("leoopt")


def with_inputs(scheme: Frozen, inputs: Inputs) -> Frozen:
    """The same scheme, keyed by these."""
    return replace(scheme, code=replace(scheme.code, inputs=inputs))


def _rekey(grid: Grid, known: Mapping[Frozen, Inputs]) -> None:
    """In place, so that whoever holds the grid has the keys that are stored."""
    new = {scheme: with_inputs(scheme, inputs) for scheme, inputs in known.items()}
    grid.cases[:] = [
        replace(case, users=new[case.users]) if case.users in new else case for case in grid.cases
    ]


def recall_inputs(grid: Grid) -> set[str]:
    """Give the grid's schemes the inputs that their stored runs have had.

    Rows of release 0.1 list none. Returns the keys of a few to do again, to see what they read.
    """
    schemes = {case.users for case in grid.cases if case.users}
    records: dict[tuple[str, str], set[str]] = defaultdict(set)
    columns = ["scheme", "options", "scheme_inputs"]
    for part in experiment_parts(grid.folder) if schemes else ():
        for row in part.read(columns).drop_null().group_by(columns).aggregate([]).to_pylist():
            records[row["scheme"], row["options"]].add(row["scheme_inputs"])
    known = {
        each: each.code.inputs.recalling(
            records[each.name, each.options_json], each.code.source_digest
        )
        for each in schemes
    }
    _rekey(grid, known)
    return {
        case.run_key(deployment)
        for case in grid.cases
        if (own := case.users) and own.code.inputs.seems_to_read and not own.code.inputs.identity
        if not any(own.code.source_digest in each for each in records[own.name, own.options_json])
        for deployment in range(_WITNESSES)
    }


class Discovery:
    """Judges the runs of users' schemes by what they touched.

    Attributes
    ----------
    superseded : the schemes that must start again, with their inputs as they are now known
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.superseded: dict[Frozen, Inputs] = {}
        self._written: set[str] = set()
        self._scratch: dict[str, set[tuple[Frozen, object]]] = defaultdict(set)
        self._in_turn: set[tuple[str, str]] = set()
        self._outdated: list[str] = []
        self._stored: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        self._restarts: Counter[tuple[str, str]] = Counter()
        self._said: set[str] = set()

    def judged(self, run: Run, outcome: Row) -> Row | None:
        """The outcome to store, or None if the run must be done again."""
        if not (scheme := run.case.users):
            return outcome
        touched: Touched = outcome.pop(TOUCHED, Touched())
        seen, inputs = touched.seen, scheme.code.inputs
        for name in touched.scratch:
            self._share(name, scheme, (outcome["node"], touched.pid))
        outputs = inputs.found.keys() & touched.written
        self._written |= outputs
        other = {n: fingerprint(n) for n, was in seen.items() if was != inputs.found.get(n, "")}
        is_new = any(
            now or (name[0] == "$" and seen[name] and name not in inputs.found)
            for name, now in other.items()
        )
        if is_new or scheme in self.superseded or any(map(inputs.found.get, outputs)):
            self.superseded[scheme] = self.superseded.get(scheme, inputs).adding(seen, outputs)
            return None
        if foreign := [name for name in other if seen[name]]:
            message = (
                f"Scheme {scheme.name} reads {foreign[0]}, which is on {outcome['node']} but not "
                "where the sweep runs, so it cannot be part of the key. Put it there too."
            )
            outcome = unsolved_outcome("failed", message, None, outcome["node"])
        self._tell(scheme, outcome, touched)
        self._stored[_identity(scheme)].append(run.case.run_key(run.deployment))
        record = inputs.record(scheme.code.source_digest, seen, outputs)
        return outcome | {"scheme_inputs": record}

    def goes_in_turn(self, scheme: Frozen | None) -> bool:
        """Whether its runs pass data through a file of one name, and so must not overlap."""
        return scheme is not None and (scheme.name, scheme.options_json) in self._in_turn

    def _share(self, name: str, scheme: Frozen, process: object) -> None:
        """Runs that may have read each other's file are done again."""
        (users := self._scratch[name]).add((scheme, process))
        for each, _ in users if any(other != process for _, other in users) else ():
            if not self.goes_in_turn(each):
                self._in_turn.add((each.name, each.options_json))
                self.superseded.setdefault(each, each.code.inputs)
                self._outdated += self._stored.pop(_identity(each), [])
                self._say_once(
                    logging.WARNING,
                    f"The runs of {each.name} write {_shown(name)} and read it back, so they go "
                    "one at a time. Names from `tempfile` would let them run side by side.",
                )

    def _tell(self, scheme: Frozen, outcome: Row, touched: Touched) -> None:
        written, copy = touched.written, touched.copy
        if not touched.is_logged:
            self._say_once(
                logging.WARNING,
                f"{outcome['node']} does not show which files compiled code or other programs "
                "open (that needs Linux 5.5 with seccomp). Open such files once in Python too, "
                "or a change to them may go unnoticed.",
            )
        if outcome.get("printed"):
            self._say_once(
                logging.INFO,
                f"What {scheme.name} prints is kept in the column `printed`, up to "
                f"{MOST_PRINTED_BYTES:,} bytes a run.",
            )
        if written and not any(map(os.path.lexists, written)):
            self._say_once(
                logging.WARNING,
                f"{scheme.name} writes files on {outcome['node']}, which does not share this "
                f"folder. They are in {copy}{scheme.code.inputs.directory} on that machine.",
            )

    def _say_once(self, level: int, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            _log.log(level, text)

    def restart(self) -> list[str]:
        """Key the superseded schemes anew. Returns their runs of this sweep that have old keys."""
        outdated, self._outdated = self._outdated, []
        known: dict[Frozen, Inputs] = {}
        for scheme, inputs in self.superseded.items():
            self._restarts[method := (scheme.name, scheme.options_json)] += 1
            more = [n for n, now in inputs.found.items() if now != scheme.code.inputs.found.get(n)]
            shown = ", ".join(map(_shown, more[:3]))
            if self._restarts[method] > _MOST_RESTARTS:
                raise SweepError(
                    f"{scheme.name} keeps reading new files, such as {shown}. Read them when its "
                    "module is imported."
                )
            if more:
                _log.info(f"{scheme.name} also reads {shown}. Its runs start again with new keys.")
            files = map(Path, more if self._restarts[method] > _FEW_RESTARTS else ())
            kin = (k for f in files if f.suffix for k in f.parent.glob(f"[!.]*{f.suffix}"))
            known[scheme] = inputs.adding(map(str, kin), self._written)
            if known[scheme].identity != scheme.code.inputs.identity:
                outdated += self._stored.pop(_identity(scheme), [])
        _rekey(self._grid, known)
        self.superseded.clear()
        self._scratch.clear()
        return outdated


def _shown(name: str) -> str:
    return name.replace(LISTING, "/").removeprefix(f"{Path.cwd()}/")


def _identity(scheme: Frozen) -> tuple[str, str, str]:
    return scheme.name, scheme.options_json, scheme.code.digest


def contents_of(scheme: Frozen) -> dict[str, bytes]:
    """Its inputs, for a machine that lacks them. Raises `SweepError` if they cannot be sent."""
    inputs = scheme.code.inputs
    paths = inputs.contents()
    sizes = {path: path.stat().st_size for path in paths.values() if path and path.exists()}
    is_small = sum(sizes.values()) <= _MOST_SENT_BYTES
    contents = {n: p.read_bytes() if p in sizes and is_small else b"" for n, p in paths.items()}
    if name := inputs.changed():
        raise SweepError(
            f"{_shown(name)}, which {scheme.name} reads, has changed during the "
            "sweep. The same command does its runs again, as it is now. If the scheme itself "
            "writes there, let it write elsewhere."
        )
    if not is_small:
        largest: Path = max(sizes, key=sizes.__getitem__)
        raise SweepError(
            f"A machine lacks the files that {scheme.name} reads, such as {largest}, and at most "
            f"{_MOST_SENT_BYTES // 10**6} MB are sent. Put them at the same paths on every machine."
        )
    return contents
