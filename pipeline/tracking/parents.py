"""The parent run of each sweep."""

import dataclasses
import logging
import re
import shlex
from collections.abc import Callable
from pathlib import Path

from mlflow.entities import Metric, Param, Run

from ..compare.bounds import BESIDE
from ..compare.comparison import Comparison
from ..compare.runs import ExperimentRuns
from ..compare.summary import MEANS
from ..core.passwords import without_password
from ..record.case import digest
from ..record.manifest import Manifest
from ..record.schema import STATUSES
from ..record.sources import SCHEMES_FOLDER, read_source
from .connection import Connection
from .entries import RETIRED, STAMP_TAG, now_ms
from .location import reason_of

_SWEEP_TAG = "sweep_key"
_LONGEST_PARAMETER = 6000


def _is_active(run: Run) -> bool:
    return bool(run.info.lifecycle_stage == "active")


def _masked(value: object) -> object:
    """The first release left some spellings of a password in its manifests."""
    return without_password(value) if isinstance(value, str) else value


def _in_a_key(method: str) -> str:
    """A metric's name takes few signs. Two methods must still not share one."""
    plain = method.replace("=", " ").replace("@", "")
    if re.fullmatch(r"[\w .-]{1,150}", plain):
        return plain
    return f"{re.sub(r'[^a-zA-Z0-9_.-]+', ' ', plain)[:150].rstrip()} {digest(method)[:7]}"


def command_of(manifest: Manifest) -> str:
    """A sweep's command, without any password."""
    try:
        return shlex.join(map(without_password, shlex.split(manifest.command)))
    except ValueError:
        return without_password(manifest.command)


class Parents:
    """An experiment's parent runs, by the keys of their sweeps. Deleted ones are left alone."""

    def __init__(self, connection: Connection, experiment_dir: Path) -> None:
        self._folder = experiment_dir
        self._connection, self._client = connection, connection.client
        self._runs: dict[str, Run] = {}
        self._can_attach = True

    def id_of(self, sweep_key: str | None) -> str | None:
        """The id of a sweep's run, if it has one."""
        run = self._runs.get(sweep_key or "")
        return run.info.run_id if run else None

    def _find(self) -> None:
        def rank(run: Run) -> tuple[bool, bool, bool, str]:
            stamp = run.data.tags.get(STAMP_TAG)
            return not _is_active(run), stamp == RETIRED, not run.data.params, run.info.run_id

        self._runs = {}
        for run in sorted(self._connection.runs.search(_SWEEP_TAG), key=rank):
            first = self._runs.setdefault(run.data.tags[_SWEEP_TAG], run)
            # The twin that a request leaves when it is sent again.
            if first is not run and _is_active(run) and not run.data.params:
                self._client.set_terminated(run.info.run_id, "KILLED")
                self._connection.runs.retire([run.info.run_id])

    def open(self, manifests: dict[str, Manifest], live: str | None, *, restore: bool) -> None:
        """Give each sweep its run. Only the sweep `live` is running."""
        self._find()
        for key in (missing := manifests.keys() - self._runs.keys()):
            manifest, command = manifests[key], command_of(manifests[key])
            tags = {_SWEEP_TAG: key, "command": command[:5000]}
            tags["source_digest"] = manifest.source_digest
            name = command.removeprefix("leoopt ")[:250]
            self._client.create_run(self._connection.id, manifest.started_ms, tags, name)
        if missing:
            self._find()
        for key, manifest in manifests.items():
            stamp = self._runs[key].data.tags.get(STAMP_TAG)
            if not _is_active(self._runs[key]):
                if not restore and stamp != RETIRED:
                    continue
                self._client.restore_run(self._runs[key].info.run_id)
                self._runs[key] = self._client.get_run(self._runs[key].info.run_id)
            if stamp in (None, RETIRED):
                self._describe(key, manifest)
            # We hold the folder's lock, so no other of its sweeps is alive.
            if (key == live) != (self._runs[key].info.status == "RUNNING"):
                self.set_status(key, "RUNNING" if key == live else "KILLED")

    def _describe(self, sweep_key: str, manifest: Manifest) -> None:
        run = self._runs[sweep_key]
        config = {key: _masked(value) for key, value in manifest.config.items()}
        texts = {
            key: ",".join(map(str, value)) if isinstance(value, list) else str(value)
            for key, value in config.items()
            if value is not None and key not in run.data.params
        }
        parameters = [Param(key, text[:_LONGEST_PARAMETER]) for key, text in texts.items()]
        self._client.log_batch(run.info.run_id, params=parameters)
        text = dataclasses.replace(manifest, config=config).config_yaml()
        files = {"config.yaml": text} | {
            f"{SCHEMES_FOLDER}/{code}/{name}": source
            for code in manifest.schemes
            for name, source in read_source(self._folder, code).items()
        }

        def send(run_id: str) -> None:
            for name, content in files.items():
                self._client.log_text(run_id, content, name)

        if self._upload(run, send):
            self._client.set_tag(run.info.run_id, STAMP_TAG, "described")

    def _upload(self, run: Run, send: Callable[[str], None]) -> bool:
        """A server may keep attachments where we cannot write. That must not hold up the runs."""
        if not (self._can_attach and self._connection.can_attach_to(run.info.artifact_uri)):
            return False
        try:
            send(run.info.run_id)
        except Exception as error:
            self._can_attach = False
            logging.getLogger("leoopt").warning(f"MLflow took no attachments ({reason_of(error)}).")
        return self._can_attach

    def attach(self, sweep_key: str, page: Path) -> None:
        """Attach a report and the figures beside it, where MLflow's viewer shows them."""

        def send(run_id: str) -> None:
            self._client.log_artifact(run_id, str(page))
            for figure in sorted(page.parent.glob("figures/*.png")):
                self._client.log_artifact(run_id, str(figure), "figures")

        if _is_active(self._runs[sweep_key]):
            self._upload(self._runs[sweep_key], send)

    def set_status(self, sweep_key: str, status: str) -> None:
        """Mark a sweep as RUNNING, or as ended."""
        run = self._runs[sweep_key]
        if not _is_active(run) or run.info.status == status:
            return
        if status == "RUNNING":
            self._client.update_run(run.info.run_id, status)
        else:
            self._client.set_terminated(run.info.run_id, status)
        self._runs[sweep_key] = self._client.get_run(run.info.run_id)

    def conclude(self, sweep_key: str, n_runs: int, results: ExperimentRuns) -> None:
        """Give a sweep of `n_runs` its means and its final status."""
        counts = {status: int((results.runs.status == status).sum()) for status in STATUSES}
        values: dict[str, float] = {f"runs_{status}": count for status, count in counts.items()}
        means = Comparison(results).means(list({*MEANS.values(), *BESIDE}), pooled=True)
        for method, own in means.reindex(results.runs.method.unique()).iterrows():
            scheme, figures = _in_a_key(method), own.dropna().to_dict()
            values[f"runs_compared/{scheme}"] = figures.pop("n", 0)
            values |= {f"mean_{name}/{scheme}": mean for name, mean in figures.items()}
        run = self._runs[sweep_key]
        # A metric cannot be deleted. NaN says that a mean no longer covers the compared runs.
        known = run.data.metrics
        values = {key: float("nan") for key in known if key.startswith("mean_")} | (
            {key: 0 for key in known if key.startswith("runs_compared/")} | values
        )
        changed = {key: v for key, v in values.items() if repr(known.get(key)) != repr(float(v))}
        if changed and _is_active(run):
            metrics = [Metric(key, value, now_ms(), 0) for key, value in changed.items()]
            self._client.log_batch(run.info.run_id, metrics=metrics)
        status = "FAILED" if counts["failed"] else "FINISHED"
        self.set_status(sweep_key, status if len(results.runs) >= n_runs else "KILLED")

    def retire(self, is_gone: Callable[[str], bool]) -> None:
        """Delete the runs of the sweeps that are gone."""
        gone = [run for key, run in self._runs.items() if is_gone(key) and _is_active(run)]
        self._connection.runs.retire([run.info.run_id for run in gone])
