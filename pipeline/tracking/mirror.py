"""Make an MLflow experiment match its folder: a parent run for each sweep, a child for each row."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from mlflow.entities import Metric, Param, Run

from pipeline.compare.bounds import BOUND_COLUMNS, Bounds
from pipeline.compare.summary import Summariser, pooled
from pipeline.record.case import digest
from pipeline.record.columns import Row
from pipeline.record.manifest import Manifest, load_manifest, manifest_files
from pipeline.record.reader import Part, experiment_parts, listed_parts
from pipeline.record.schema import SCALAR_COLUMNS
from pipeline.tracking.connection import connect
from pipeline.tracking.entries import STAMP_COLUMNS, STAMP_TAG, entry_of, stamp_of

_SWEEP_TAG = "sweep_key"
# On a sweep's parent: the state of the folder that was last mirrored in full.
_MIRRORED_TAG = "leoopt.mirrored"
_LONGEST_PARAMETER = 6000
_LIGHT_COLUMNS = (*STAMP_COLUMNS, *BOUND_COLUMNS)


class Mirror:
    """Every step compares before it writes, so it can be cut short anywhere and done again.

    `on_progress` is called between writes with the number of runs logged so far, and may raise.
    """

    def __init__(
        self, uri: str, folder: Path, sweep_key: str, on_progress: Callable[[int], None]
    ) -> None:
        self._folder, self._sweep_key, self._on_progress = folder, sweep_key, on_progress
        self._client, self._writer = connect(uri, folder)
        self.experiment_id = self._writer.experiment_id
        self._parents: dict[str, Run] = {}
        self._axes: dict[str, list[str]] = {}
        self._logged: dict[str, tuple[str, str | None]] | None = None
        self._bounds = Bounds()
        self._seen: set[Part] = set()
        self._n_written = 0
        self._running = False

    def _beat(self) -> None:
        self._on_progress(self._n_written)

    def _manifests(self) -> Iterator[tuple[str, Manifest]]:
        for path in manifest_files(self._folder):
            if manifest := load_manifest(path):
                yield path.stem, manifest

    def open(self, *, running: bool) -> None:
        """Find or create the parent runs."""
        token = None
        while True:
            page = self._client.search_runs(
                [self.experiment_id], f"tags.{_SWEEP_TAG} LIKE '%'", page_token=token
            )
            self._parents |= {run.data.tags[_SWEEP_TAG]: run for run in page}
            if not (token := page.token):
                break
        for key, manifest in self._manifests():
            self._axes[key] = [name for name, v in manifest.config.items() if isinstance(v, list)]
            if key not in self._parents:
                tags = {_SWEEP_TAG: key, "command": manifest.command[:5000]}
                tags["source_digest"] = manifest.source_digest
                name = manifest.command.removeprefix("leoopt ")[:250]
                self._parents[key] = self._client.create_run(
                    self.experiment_id, manifest.started_ms, tags, name
                )
            if STAMP_TAG not in self._parents[key].data.tags:
                self._describe(self._parents[key], manifest)
            # We hold the folder's lock, so no other of its sweeps is alive.
            live = running and key == self._sweep_key
            if live != (self._parents[key].info.status == "RUNNING"):
                self._set_status(key, "RUNNING" if live else "KILLED")
            self._running |= live
            self._beat()

    def _describe(self, parent: Run, manifest: Manifest) -> None:
        texts = {
            key: ",".join(map(str, value)) if isinstance(value, list) else str(value)
            for key, value in manifest.config.items()
            if value is not None and key not in parent.data.params
        }
        run_id = parent.info.run_id
        self._client.log_batch(
            run_id, params=[Param(key, text[:_LONGEST_PARAMETER]) for key, text in texts.items()]
        )
        self._client.log_text(run_id, manifest.config_yaml(), "config.yaml")
        self._client.set_tag(run_id, STAMP_TAG, "described")

    def _set_status(self, sweep_key: str, status: str) -> None:
        run_id = self._parents[sweep_key].info.run_id
        if status == "RUNNING":
            self._client.update_run(run_id, status)
        else:
            self._client.set_terminated(run_id, status)
        self._parents[sweep_key] = self._client.get_run(run_id)

    def follow(self, *, everything: bool = False) -> None:
        """Log the rows of the files that changed, or of all, since bounds reach across files."""
        parts = experiment_parts(self._folder)
        changed = [part for part in parts if part not in self._seen]
        for part in changed:
            self._bounds.add(part.read(BOUND_COLUMNS).to_pylist())
            self._beat()
        for part in parts if everything else changed:
            self._log_part(part)
        self._seen = set(parts)

    def _index(self) -> dict[str, tuple[str, str | None]]:
        if self._logged is None:
            logged: dict[str, tuple[str, str | None]] = {}
            # A request that timed out may still have created its run.
            for run in list(self._writer.logged(self._beat)):
                if logged.setdefault(run.run_key, (run.run_id, run.stamp))[0] != run.run_id:
                    self._client.set_terminated(run.run_id, "KILLED")
                    self._client.delete_run(run.run_id)
            self._logged = logged
        return self._logged

    def _context(self, row: Row) -> tuple[dict[str, float], str | None]:
        parent = self._parents.get(row["sweep_key"])
        return self._bounds.beside(row), parent.info.run_id if parent else None

    def _log_part(self, part: Part) -> None:
        logged = self._index()
        stale = {
            row["run_key"]
            for row in part.read(_LIGHT_COLUMNS).to_pylist()
            if logged.get(row["run_key"], ("", ""))[1] != stamp_of(row, *self._context(row))
        }
        self._beat()
        if not stale:
            return
        table = part.read([*SCALAR_COLUMNS, "trace"])
        table = table.filter([key in stale for key in table["run_key"].to_pylist()])
        for batch in table.to_batches(max_chunksize=self._writer.batch_size):
            entries = [
                entry_of(row, *self._context(row), self._axes.get(row["sweep_key"], []))
                for row in batch.to_pylist()
            ]
            old_ids = [logged[e.run_key][0] if e.run_key in logged else None for e in entries]
            run_ids = self._writer.write(list(zip(entries, old_ids, strict=True)))
            for entry, run_id in zip(entries, run_ids, strict=True):
                logged[entry.run_key] = run_id, entry.stamp
            self._n_written += len(entries)
            self._beat()

    def finish(self, attachments: list[Path]) -> None:
        """Log all that is left, and give each parent its means and its final status."""
        parent = self._parents[self._sweep_key]
        parent_ids = sorted(run.info.run_id for run in self._parents.values())
        files = [(part.path.name, part.stamp) for part in listed_parts([self._folder])]
        state = digest(*files, parent_ids)
        if parent.data.tags.get(_MIRRORED_TAG) != state or self._running:
            self.follow(everything=True)
            summariser = Summariser(self._folder)
            for key, manifest in self._manifests():
                self._conclude(key, manifest, summariser)
                self._beat()
            self._running = False
            self._client.set_tag(parent.info.run_id, _MIRRORED_TAG, state)
        for path in attachments:
            self._client.log_artifact(parent.info.run_id, str(path))

    def _conclude(self, sweep_key: str, manifest: Manifest, summariser: Summariser) -> None:
        tallies = pooled(summariser.summarise(manifest.run_keys).values())
        counts = {
            status: sum(tally.statuses[status] for tally in tallies.values())
            for status in ("ok", "infeasible", "failed")
        }
        values: dict[str, float] = {f"runs_{status}": count for status, count in counts.items()}
        for scheme, tally in tallies.items():
            values |= {f"mean_{name}/{scheme}": mean for name, mean in tally.means().items()}
            values[f"runs_compared/{scheme}"] = tally.n_compared
        parent, now_ms = self._parents[sweep_key], int(time.time() * 1000)
        # A metric cannot be deleted. NaN says that a mean no longer covers the compared runs.
        known = parent.data.metrics
        values |= {
            key: float("nan") for key in known if key.startswith("mean_") and key not in values
        }
        changed = {key: v for key, v in values.items() if repr(known.get(key)) != repr(float(v))}
        if changed:
            metrics = [Metric(key, value, now_ms, 0) for key, value in changed.items()]
            self._client.log_batch(parent.info.run_id, metrics=metrics)
        status = "FAILED" if counts["failed"] else "FINISHED"
        status = status if sum(counts.values()) >= len(manifest.run_keys) else "KILLED"
        if parent.info.status != status:
            self._set_status(sweep_key, status)

    def abandon(self) -> None:
        """Leave no run RUNNING when the sweep is cut short."""
        if self._running:
            self._set_status(self._sweep_key, "KILLED")
            self._running = False
