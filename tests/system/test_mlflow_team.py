"""A team's MLflow on PostgreSQL, with a login and behind a busy proxy, in namespaces of its own."""

import itertools
import json
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import psycopg
import pytest
from psycopg import sql

from tests.pipeline import harness
from tests.pipeline.harness import run, stored_rows
from tests.pipeline.tracked import content_of, runs_of, tagged
from tests.system.namespaces import needs_namespaces
from tests.system.team_server import PASSWORD, POSTGRES, USER, socket_uri

pytestmark = [needs_namespaces, pytest.mark.skipif(not POSTGRES, reason="needs PostgreSQL")]
# In a URI, a password may be typed as it is, but for `%`.
TYPED = PASSWORD.replace("%", "%25")


class Team(NamedTuple):
    folder: Path
    uri: str
    inside: list


@pytest.fixture(scope="module")
def team():
    with tempfile.TemporaryDirectory(prefix="leoopt-team-") as name:
        Path(name).chmod(0o755)
        private = ["unshare", "-n", "-i", "-p", "-f", "-m", "--mount-proc", "--kill-child"]
        script = 'ip link set lo up; mount -t tmpfs none /dev/shm; exec "$@"'
        server = [sys.executable, "-m", "tests.system.team_server", name]
        with harness.Process([*private, "sh", "-ec", script, "sh", *server], name) as process:
            uri = process.until(lambda: process.stdout.strip(), timeout_s=600)
            yield Team(Path(name), uri, ["nsenter", "-t", process.popen.pid, "-n"])


def database(team):
    return psycopg.connect(
        host=str(team.folder / "db"), port=5432, user="postgres", autocommit=True
    )


def assert_no_password(team, folder, *processes):
    with database(team) as connection:
        tables = ("runs", "tags", "params", "experiments", "experiment_tags")
        texts = [str(connection.execute(f"SELECT * FROM {name}").fetchall()) for name in tables]
    texts += [process.stdout + process.stderr for process in processes]
    texts.append(str(stored_rows(next(folder.glob("results/*/runs")).parent)))
    for path in (*folder.rglob("*"), *(team.folder / "mlartifacts").rglob("*")):
        if path.is_file() and path.suffix not in (".png", ".pdf", ".parquet"):
            # A page's pictures are in base64, where any three letters turn up.
            texts.append(path.read_text(errors="ignore"))
    assert [
        text[:200] for text in texts if "Zq7@" in text or "Zq7%" in text or "-Xv9" in text
    ] == []


def test_each_run_is_logged_once_through_a_proxy_that_fails(team, copied_sweep, tmp_path):
    folder = tmp_path / "results" / "default"
    for manifest in (folder / "sweeps").glob("*.json"):
        manifest.unlink()  # so that this command is the one that is stored
    uri = team.uri.replace("//", f"//{USER}:{TYPED}@")
    wrong = run(
        tmp_path,
        *copied_sweep,
        f"mlflow.tracking_uri={uri.replace('long', 'wrong')}",
        prefix=team.inside,
    )
    assert "it refused the login; set MLFLOW_TRACKING_USERNAME" in wrong.stderr
    right = run(tmp_path, *copied_sweep, f"mlflow.tracking_uri={uri}", prefix=team.inside)
    assert "warning" not in right.stderr
    assert f"MLflow:  {team.uri}/#/experiments/" in right.stdout

    store, local = socket_uri(team.folder), f"sqlite:///{tmp_path}/results/mlflow.db"
    assert content_of(store) == content_of(local)
    _, (parent,), children = runs_of(store)
    assert children.keys() == {row["run_key"] for row in stored_rows(folder)}
    summaries = tagged(store, "summary_of")
    assert [run.data.metrics for run in summaries] == [
        run.data.metrics for run in tagged(local, "summary_of")
    ]
    assert {run.info.status for run in (parent, *children.values(), *summaries)} == {"FINISHED"}
    attached = {path.name: path.read_bytes() for path in team.folder.glob("mlartifacts/**/*.*")}
    for path in (folder / "report.html", *folder.glob("figures/*.png")):
        assert attached[path.name] == path.read_bytes()
    assert b"ada:***@" in attached["config.yaml"]

    attempts, waits_s = defaultdict(list), defaultdict(list)
    for line in map(json.loads, (team.folder / "requests").read_text().splitlines()):
        attempts[line["request"]] += [line] * (line["path"] != "/health")
    for lines in attempts.values():
        for index, (line, again) in enumerate(itertools.pairwise(lines)):
            waits_s[line["fault"], index].append(again["at_s"] - line["at_s"])
    assert len(waits_s["lost", 0]) >= 5
    assert min(waits_s[429, 0]) >= 2  # as Retry-After asked
    assert min(waits_s[503, 1]) >= 2  # the second refusal in a row

    login = {"MLFLOW_TRACKING_USERNAME": USER, "MLFLOW_TRACKING_PASSWORD": PASSWORD}
    align = """import sys, pathlib, leoopt._pipeline.tracking.align as mlflow
folder = pathlib.Path("results/default")
[path.unlink() for path in folder.glob("runs/*")]
sys.exit(not mlflow.align_mlflow(folder, removed=sys.argv[1:]))"""
    (tmp_path / "results" / "mlflow.db").unlink()
    assert_no_password(team, tmp_path, wrong, right)
    removed = sorted(children)[:3]
    with harness.Process(
        [*team.inside, sys.executable, "-c", align, *removed], tmp_path, login
    ) as process:
        process.ends_with(0)
    assert runs_of(store)[2].keys() == children.keys() - set(removed)


def test_a_sweep_can_log_straight_to_the_database(team, copied_sweep, tmp_path):
    with database(team) as connection:
        connection.execute(sql.SQL("ALTER USER postgres PASSWORD {}").format(PASSWORD))
    (tmp_path / "results" / "default").rename(tmp_path / "results" / "direct")
    uri = f"postgresql+psycopg://postgres:{TYPED}@127.0.0.1/postgres"
    words = [*copied_sweep, "name=direct", "mlflow.tracking_uri=${oc.env:STORE}"]
    process = run(tmp_path, *words, env={"STORE": uri}, prefix=team.inside)
    assert "warning" not in process.stderr
    local = f"sqlite:///{tmp_path}/results/mlflow.db"
    assert content_of(socket_uri(team.folder), "direct") == content_of(local)
    assert_no_password(team, tmp_path, process)
