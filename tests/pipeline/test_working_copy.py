"""Working copies of a bucket, with a folder as the server, so that any moment can be a kill.

tests/system/test_bucket.py has a real server.
"""

import itertools
import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from leoopt._pipeline.record.reader import part_files, read_runs
from leoopt._pipeline.record.remote import access, aws, working_copy
from leoopt._pipeline.record.remote.bucket import Bucket, BucketError
from leoopt._pipeline.record.remote.place import locate
from leoopt._pipeline.record.store import open_store
from pyarrow import fs

from leoopt import InputError
from tests.analysis.support import leoopt
from tests.pipeline.harness import TINY, stored_rows
from tests.pipeline.test_store import unsolved_rows, write

URL = "s3://lab/my runs/default"


class Killed(BaseException):
    pass


class FolderBucket(Bucket):
    def __init__(self, folder):
        (folder / "lab").mkdir(parents=True)
        super().__init__(fs.SubTreeFileSystem(str(folder), fs.LocalFileSystem()))
        self.folder, self.experiment_dir = folder, folder / URL.removeprefix("s3://")
        self.clock_s, self.steps_left, self.fetched = itertools.count(1), None, []

    def step(self):
        if self.steps_left is not None:
            self.steps_left -= 1
            if self.steps_left < 0:
                raise Killed

    def get(self, key, stamp):
        self.fetched += [key] * bool(stamp)
        return super().get(key, stamp)

    def put(self, key, content):
        self.step()
        (path := self.folder / key).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        os.utime(path, (next(self.clock_s),) * 2)
        return self.stamp(key)


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    bucket, replace_file = FolderBucket(tmp_path / "server"), working_copy.replace_file

    def replace_unless_killed(*arguments, **options):
        bucket.step()
        replace_file(*arguments, **options)

    monkeypatch.setattr(access, "connect", lambda _: None)
    monkeypatch.setattr(access, "Bucket", lambda _: bucket)
    monkeypatch.setattr(working_copy, "replace_file", replace_unless_killed)
    return bucket


@pytest.fixture
def on(bucket, tmp_path, monkeypatch):
    """Open the experiment as the machine of that name would."""

    def opened(machine, use="write", url=URL):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / machine))
        return access.opened(locate(url), use)

    return opened


def deployments(folder):
    return sorted(read_runs(folder, ["deployment"])["deployment"].to_pylist())


@pytest.mark.parametrize("seed", range(4))
def test_machines_that_overlap_and_are_killed_lose_no_row(bucket, on, seed):
    rng, best, working = random.Random(seed), {}, {}
    rows = {status: unsolved_rows(range(8), status) for status in ("failed", "infeasible")}
    with on("a") as folder:  # so that all have the same file to mend
        write(folder, rows["failed"][:6])
    for machine in rng.choices("abc", k=16):
        bucket.steps_left = rng.choice([None, None, rng.randrange(6)])
        with suppress(Killed):
            if machine in working:
                working.pop(machine).__exit__(None, None, None)
                continue
            folder = (context := on(machine)).__enter__()
            working[machine] = context
            new = [rows[rng.choice(list(rows))][index] for index in rng.sample(range(8), 2)]
            write(folder, new)
            for row in new:
                if best.get(row["deployment"]) != "infeasible":
                    best[row["deployment"]] = row["status"]
    bucket.steps_left = None
    for context in working.values():
        context.__exit__(None, None, None)
    for machine in "abc":
        with on(machine):
            pass
    expected = sorted((dict.fromkeys(range(6), "failed") | best).items())
    with on("reader", "read") as folder:
        assert outcomes(read_runs(folder).to_pylist()) == expected
    with on("a") as folder:
        write(folder, [])
    assert outcomes(stored_rows(bucket.experiment_dir)) == expected


def outcomes(rows):
    return sorted((row["deployment"], row["status"]) for row in rows)


def test_two_machines_that_mend_one_file_keep_both_results(bucket, on):
    with on("a") as folder:
        write(folder, unsolved_rows([0, 1], "failed"))
    with on("a") as first, on("b") as second:
        write(first, unsolved_rows([0]))
        write(second, unsolved_rows([1]))
    with on("a") as folder:
        write(folder, [])
    assert outcomes(stored_rows(bucket.experiment_dir)) == [(0, "infeasible"), (1, "infeasible")]


def test_only_changes_are_fetched_and_deletions_follow_but_spare_unsent_rows(bucket, on):
    with on("a") as folder:
        write(folder, unsolved_rows([0, 1]), at_a_time=1)
    with on("b", "read", "s3://lab/my runs") as output:
        assert deployments(output) == [0, 1]
    write(output / "default", unsolved_rows([5]))  # as a killed sweep leaves it
    with on("a") as folder:
        write(folder, unsolved_rows([2]))
    first, _, last = part_files(bucket.experiment_dir)
    first.unlink()
    bucket.fetched.clear()
    answer = leoopt("query", URL, "SELECT deployment FROM runs ORDER BY 1", "--format", "csv")
    assert (answer.out.split(), answer.err) == (["deployment", "1", "2"], "")
    with on("b", "read") as folder:
        assert deployments(folder) == [1, 2, 5]
    assert bucket.fetched == [str(last.relative_to(bucket.folder))]
    assert "only on this machine" in leoopt("query", URL, "SELECT 1").err
    assert deployments(bucket.experiment_dir) == [1, 2]


def test_a_reader_leaves_alone_the_files_that_a_sweep_is_using(bucket, on):
    with on("a") as folder, open_store(folder) as store:
        store.add(unsolved_rows([0], "failed")[0])
    with on("a") as folder, open_store(folder) as store:
        part_files(bucket.experiment_dir)[0].unlink()
        with on("b") as other:
            write(other, unsolved_rows([1]))
        with on("a", "read", "s3://lab/my runs") as output:
            assert deployments(output) == [0, 1]
        store.add(unsolved_rows([0])[0])
    assert outcomes(stored_rows(bucket.experiment_dir)) == [(0, "infeasible"), (1, "infeasible")]


def test_a_cleaned_cache_deletes_nothing_but_a_damaged_file_is_set_aside(bucket, on):
    with on("a") as folder:
        write(folder, unsolved_rows([0, 1]), at_a_time=1)
    with on("a") as folder:
        part_files(folder)[0].unlink()
    with on("a") as folder:
        assert deployments(folder) == [0, 1]
        shutil.rmtree(folder)
    assert deployments(bucket.experiment_dir) == [0, 1]
    bucket.put(str(part_files(bucket.experiment_dir)[0].relative_to(bucket.folder)), b"PAR1")
    with on("a") as folder:
        write(folder, [])
    assert outcomes(stored_rows(bucket.experiment_dir)) == [(1, "infeasible")]
    assert [path.read_bytes() for path in bucket.experiment_dir.glob("damaged/*")] == [b"PAR1"]


def test_only_results_with_plain_names_are_fetched(bucket, on, monkeypatch):
    with on("a") as folder:
        write(folder, unsolved_rows([0]))
    (real,) = part_files(bucket.experiment_dir)
    stamps, key = bucket.stamps("lab"), str(real.relative_to(bucket.folder))
    odd = ["../../../../x", "runs/../../../x.parquet", "/x", "runs//x.parquet", ".sweep.lock"]
    odd += ["runs/a\0.parquet", f"runs/{'x' * 300}.parquet", "../videos/x.mp4", "../mlflow.db"]
    stamps |= {f"lab/my runs/default/{name}": (1, 1) for name in odd}
    stamps |= {"lab/my runs/videos/x.mp4": (1, 1), "lab/elsewhere/runs/x.parquet": (1, 1)}
    monkeypatch.setattr(bucket, "stamps", lambda _: stamps)
    with on("b", "read", "s3://lab/my runs"):
        assert bucket.fetched == [key]


def test_an_object_that_is_replaced_while_it_is_read_is_read_again(bucket):
    old = bucket.put("lab/x", b"old")
    new = bucket.put("lab/x", b"newer")
    assert bucket.get("lab/x", old) == (b"newer", new)
    bucket.delete("lab/x")
    assert bucket.get("lab/x", new) is None


@pytest.mark.parametrize(
    "url",
    [
        *("gs://b/p", "https://me:hush@host/p", "s3a://b/p", "file:///tmp/p", "hdfs://b", "s3:/b"),
        *(
            "s3:b",
            "s3:\\\\b",
            "s3::/b",
            "s3://",
            "s3:///b",
            "s3://b//p",
            "s3://b/../p",
            "s3://../p",
        ),
        *("s3://me:hush@b/p", "s3://b/p?secret_key=hush", "s3://b/a\nb", "s3://b/" + "é" * 200),
    ],
)
def test_any_other_url_is_refused_without_being_repeated(url, bucket, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd()))
    for words in (["sweep", *TINY, f"output={url}"], ["verify", url], ["ui", url]):
        answer = leoopt(*words)
        assert answer.status == 2 and "hush" not in answer.err
        assert "s3://BUCKET/PREFIX" in answer.err or "another prefix" in answer.err
    assert list(Path().iterdir()) == []


def test_copies_are_kept_apart_by_server_and_other_names_stay_local(monkeypatch):
    paths = set()
    for server in ("http://127.0.0.1:9000", "http://127.0.0.1:9001"):
        monkeypatch.setenv("AWS_ENDPOINT_URL", server)
        assert locate("S3://lab/p/") == locate("s3://lab/p")
        paths.add(locate("s3://lab/p").path)
    assert len(paths) == 2
    for name in ("./s3://b", "s3", "run:3", "2026-12-22T10:00/x", "a/gs://b"):
        assert locate(name) == (Path(name), None)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://me:hush@127.0.0.1")
    with pytest.raises(InputError, match=r"^AWS_ENDPOINT_URL must be(?!.*hush)"):
        locate("s3://lab/p")


def test_a_server_that_repeats_a_secret_is_not_quoted(monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "hush")
    error = BucketError("When reading: AWS Error UNKNOWN (HTTP status 400): bad token hush.")
    assert (str(error), error.refused) == ("UNKNOWN (HTTP status 400): bad token ***", True)


AWS_CONFIG = """[default]
region = eu-west-1
[profile lab]
region = garage
endpoint_url = http://127.0.0.1:1
ca_bundle = {}
[profile both]
endpoint_url = http://127.0.0.1:1
services = ours
[services ours]
sts =
  endpoint_url = http://127.0.0.1:2
s3 =
  endpoint_url = http://127.0.0.1:3
"""


def test_a_profile_gives_what_no_variable_does(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    (file := tmp_path / "config").write_text(AWS_CONFIG.format(file))
    for variables, expected in [
        ({"AWS_CONFIG_FILE": file}, (None, "eu-west-1", None)),
        ({"AWS_PROFILE": "lab"}, ("http://127.0.0.1:1", "garage", str(file))),
        ({"AWS_PROFILE": "both"}, ("http://127.0.0.1:3", None, None)),
        (
            {"AWS_ENDPOINT_URL": "http://[::1]/", "AWS_REGION": "r", "AWS_CA_BUNDLE": __file__},
            ("http://[::1]", "r", __file__),
        ),
    ]:
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        assert (aws.endpoint(), aws.region(), aws.ca_bundle()) == expected
    monkeypatch.setenv("AWS_CA_BUNDLE", "absent.pem")
    with pytest.raises(InputError, match=r"AWS_CA_BUNDLE is absent\.pem, which cannot be read"):
        aws.ca_bundle()
    monkeypatch.delenv("AWS_REGION")
    file.write_text("aws_secret_access_key = hush")
    with pytest.raises(InputError, match=r"^Cannot read .*config(?!.*hush)"):
        aws.region()
