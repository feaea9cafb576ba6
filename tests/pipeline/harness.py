"""Run the real command in a real process, and read back what it left in Parquet and MLflow."""

import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.core import environment
from leoopt._pipeline.record.columns import from_columns
from leoopt._pipeline.record.rows import solved_outcome

import leoopt

ROOT = environment.PROJECT_ROOT
PLUGIN = ROOT / "tests" / "pipeline" / "plugin"
LEOOPT = (sys.executable, "-P", "-m", "leoopt._pipeline.cli")
# A few milliseconds a run.
TINY = ("scheme=da_pa", "ce.n_samples=200", "scenario.n_satellites=2", "scenario.n_ues=3")
# No result depends on these columns.
INCIDENTAL = ("runtime_s", "stage1_s", "stage2_s", "node", "finished_at", "sweep_key", "cpu_s")


def user_environment(**extra):
    """The tests' own switches are left out, and so is what makes MLflow go quiet by itself."""
    hidden = {*environment.RAY, *environment.MLFLOW, *environment.ONE_THREAD}
    hidden |= {"CI", "GITHUB_ACTIONS", "PYTEST_CURRENT_TEST"}
    kept = {name: value for name, value in os.environ.items() if name not in hidden}
    return kept | environment.child_python_path() | extra


def with_fragile_scheme(fault_file):
    """The variables that give every process the scheme `fragile`, with the fault in that file."""
    return {"PYTHONPATH": os.pathsep.join(map(str, (PLUGIN, ROOT))), "FRAGILE": str(fault_file)}


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


_ONE_READER = threading.Lock()


@lru_cache(maxsize=1)
def _children_by_parent(_moment):
    children = defaultdict(list)
    for process in psutil.process_iter():
        with suppress(OSError):
            stat = Path(f"/proc/{process.pid}/stat").read_bytes()
            children[int(stat.rpartition(b")")[2].split()[1])].append(process)
    return children


def pause(since_s, least_s=0.05):
    """Between two looks at a condition, which must not take the processor from what it awaits."""
    time.sleep(min(1.0, max(least_s, 4 * (time.thread_time() - since_s))))
    return time.thread_time()


class Process:
    """A command in its own process group. It remembers every process that it ever started."""

    def __init__(self, command, cwd, env=None):
        self._streams = [Path(tempfile.mkstemp(prefix="leoopt-test-")[1]) for _ in range(2)]
        self._texts = None
        with self._streams[0].open("w") as out, self._streams[1].open("w") as err:
            self.popen = psutil.Popen(
                list(map(str, command)),
                cwd=cwd,
                env=user_environment(**env or {}),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.descendants = set()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        with suppress(psutil.NoSuchProcess):
            while True:
                self._note_descendants()
                time.sleep(0.2)

    def _note_descendants(self):
        """psutil would read all of /proc for each command, and a cluster has a dozen of them."""
        if not self.popen.is_running():
            raise psutil.NoSuchProcess(self.popen.pid)
        with _ONE_READER:
            children = _children_by_parent(time.monotonic() // 0.2)
        found, parents = set(), [self.popen.pid]
        while parents:
            own = children.get(parents.pop(), ())
            found.update(own)
            parents += (process.pid for process in own)
        self.descendants = self.descendants | found

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._texts:
            return
        for process in (self.popen, *self.alive()):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()
        self._texts = self.stdout, self.stderr
        for stream in self._streams:
            stream.unlink()

    @property
    def stdout(self):
        return self._texts[0] if self._texts else self._streams[0].read_text()

    @property
    def stderr(self):
        return self._texts[1] if self._texts else self._streams[1].read_text()

    def alive(self, title=""):
        """The live descendants whose command line holds `title`."""
        found = []
        for process in self.descendants:
            with suppress(psutil.NoSuchProcess):
                if is_alive(process) and title in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def freeze(self, task):
        """Stop a Ray worker in the middle of a task of this name, so that ending it loses work.

        A worker bears the name only during the task, which may end before the signal arrives.
        """
        for worker in self.alive(f"ray::{task}"):
            with suppress(psutil.NoSuchProcess):
                worker.suspend()
                while worker.status() not in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
                    time.sleep(0.001)
                if worker in self.alive(f"ray::{task}"):
                    return worker
                worker.resume()
        return None

    def until(self, condition, timeout_s=240):
        """Wait for something to happen while the command runs."""
        deadline_s, looked_s = time.monotonic() + timeout_s, time.thread_time()
        while not (value := condition()):
            assert self.popen.poll() is None, f"It ended too soon.\n{self.stderr}"
            assert time.monotonic() < deadline_s, f"It never happened.\n{self.stderr}"
            looked_s = pause(looked_s)
        return value

    def ctrl_c(self):
        """A terminal signals the whole group."""
        os.killpg(self.popen.pid, signal.SIGINT)

    def ends_with(self, status):
        """Check the exit status, that no traceback was shown, and that no process is left."""
        assert self.popen.wait(400) == status, self.stdout + self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        deadline_s = time.monotonic() + 60
        while stray := self.alive():
            assert time.monotonic() < deadline_s, stray
            time.sleep(0.1)
        return self


def start(cwd, *words, env=None, prefix=()):
    return Process([*prefix, *LEOOPT, *words], cwd, env)


def run(cwd, *words, status=0, **options):
    with start(cwd, *words, **options) as process:
        return process.ends_with(status)


def count_rows(experiment_dir):
    files = (experiment_dir / "runs").glob("*.parquet")
    return sum(pq.read_metadata(path).num_rows for path in files)


def stored_rows(experiment_dir):
    """The rows as plain pyarrow reads them. No run may be there twice."""
    if not count_rows(experiment_dir):
        return []
    rows = pq.read_table(experiment_dir / "runs").to_pylist()
    assert len({row["run_key"] for row in rows}) == len(rows)
    return rows


def tracked(output):
    """The status of each active parent and child in MLflow, with its run key; a parent has none."""
    if not (output / "mlflow.db").exists():
        return []
    with closing(sqlite3.connect(output / "mlflow.db", timeout=60)) as database:
        return database.execute(
            """SELECT status,
                (SELECT value FROM tags WHERE key = 'run_key' AND run_uuid = r.run_uuid)
            FROM runs AS r WHERE lifecycle_stage = 'active'
                AND run_uuid IN (SELECT run_uuid FROM tags WHERE key IN ('run_key', 'sweep_key'))"""
        ).fetchall()


def assert_complete(output, n_runs, experiment="default"):
    """Each run is once in Parquet and once in MLflow, and none is failed or RUNNING."""
    rows = stored_rows(output / experiment)
    assert len(rows) == n_runs
    assert "failed" not in {row["status"] for row in rows}
    runs = tracked(output)
    assert Counter(key for _, key in runs if key) == Counter(row["run_key"] for row in rows)
    assert {status for status, _ in runs} == {"FINISHED"}
    return rows


def assert_equal_to_one_process(rows):
    """Solve each row's run again here, without Ray, and compare every digit."""
    assert any(row["status"] == "ok" for row in rows)
    for row in rows:
        scheme = row["scheme"].replace("fragile", "da_pa")
        seeds = {"seed": row["seed"], "deployment": row["deployment"]}
        sizes = {name: row[name] for name in ("n_satellites", "n_ues")}
        scenario = leoopt.random_scenario(**seeds, **sizes)
        system = from_columns(leoopt.System, row)
        ce = from_columns(leoopt.CrossEntropyOptions, row)
        if row["status"] == "infeasible":
            with pytest.raises(leoopt.InfeasibleError):
                leoopt.solve(scenario, system, scheme, ce=ce, **seeds)
            continue
        expected = solved_outcome(leoopt.solve(scenario, system, scheme, ce=ce, **seeds), "")
        for name in expected.keys() - set(INCIDENTAL):
            assert row[name] == expected[name], (name, row[name], expected[name])
