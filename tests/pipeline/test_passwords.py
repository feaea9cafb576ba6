"""A tracking URI that cannot work is refused at once, and no password is stored or shown."""

import json
import random
from urllib.parse import quote, unquote, urlsplit

import pytest
import sqlalchemy
from leoopt._pipeline.config.mlflow_uri import tracking_uri
from leoopt._pipeline.core.passwords import without_mask, without_password
from leoopt._pipeline.tracking.location import runs_link
from leoopt._pipeline.work import manifest_of

from tests.analysis.support import grids, leoopt

# Neither half of the password may show.
HALVES = ("Zq7", "Xv9")
SPELLINGS = (
    "http://me:{}@127.0.0.1:1",
    "https://me@example.org:{}@127.0.0.1/mlflow",
    "http://:{}@127.0.0.1",
    "postgresql://me:{}@127.0.0.1:1/db?sslmode=require",
    "postgresql://me@127.0.0.1:1/db?password={}&sslmode=require",
    "mssql+pyodbc:///?odbc_connect=UID=me;PWD={}",
    "https://127.0.0.1/?access_token={}",
    "HTTP://me:{}@127.0.0.1",
    "http:/me:{}@127.0.0.1",
    "me:{}@127.0.0.1:1",
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def passwords(count):
    rng = random.Random(0)
    signs = [*"@:/?#&=;,%\\ '\"()[]é", "%40", "://", "&pwd=", "***"]
    return ["".join(rng.choices(signs, k=rng.randrange(4))).join(HALVES) for _ in range(count)]


def assert_hidden(text):
    assert not any(half in text for half in HALVES), text


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_password_is_masked(spelling):
    for password in passwords(500):
        assert_hidden(without_password(f"mlflow.tracking_uri={spelling.format(password)}"))


def test_a_login_reaches_the_store_as_it_was_typed(tmp_path):
    for password in passwords(200):
        for typed in (quote(password, safe=""), password)[: 1 + ("%" not in password)]:
            uri = tracking_uri(f"http://me:{typed}@127.0.0.1:1", tmp_path)
            assert (unquote(urlsplit(uri).password), urlsplit(uri).port) == (password, 1)
            assert runs_link(uri, "1").startswith("http://127.0.0.1:1/#/")
            uri = tracking_uri(f"postgresql://me:{typed}@127.0.0.1/db", tmp_path)
            assert sqlalchemy.make_url(uri).password == password


@pytest.mark.parametrize(
    ("uri", "bare"),
    [
        ("http://me:a@b@host:1", "http://me@host:1"),
        ("https://token@host", "https://host"),
        (
            "postgresql://me@host/db?password=a&sslmode=require",
            "postgresql://me@host/db?sslmode=require",
        ),
        ("postgresql://me@host:1/db", None),
        ("sqlite:///a:b@c/mlflow.db", None),
    ],
)
def test_all_but_the_password_is_kept(uri, bare):
    assert without_mask(without_password(uri)) == (bare or uri)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_no_message_or_config_shows_a_password(spelling, tmp_path, monkeypatch):
    uri = spelling.format("Zq7@/ é'Xv9")
    monkeypatch.setenv("URI", uri)
    (tmp_path / "mine.yaml").write_text(f"mlflow.tracking_uri: {json.dumps(uri)}")
    for word in (f"mlflow.tracking_uri={uri}", "mlflow.tracking_uri=${oc.env:URI}", "mine.yaml"):
        status, out, err = leoopt("sweep", "--dry-run", word)
        assert_hidden(out + err)
        if status == 0:
            assert "***" in out
            assert_hidden(repr(manifest_of(*grids(word))))


@pytest.mark.parametrize(
    "words",
    [
        "mlflow.tracking_url=http://me:Zq7é{Xv9@127.0.0.1",
        "mlflow.password=Zq7é(Xv9",
        "mlflow.tracking_uri http://me:Zq7Xv9@127.0.0.1 --dry-run",
        "http://me:Zq7Xv9@127.0.0.1",
        "mlflow.tracking_uri='http://me:Zq7'Xv9@127.0.0.1",
        "mlflow.tracking_uri=http://me:Zq7,Xv9@127.0.0.1",
        "mlflow.tracking_uri=http://me:Zq7${Xv9}@127.0.0.1",
        "mlflow.tracking_uri=http://me:Zq7${Xv9@127.0.0.1",
        "seed=http://me:Zq7Xv9@127.0.0.1",
        "unclosed.yaml",
        "listed.yaml",
    ],
)
def test_a_mistake_does_not_show_a_password(words, tmp_path):
    (tmp_path / "unclosed.yaml").write_text("mlflow.tracking_uri: http://me:Zq7${Xv9@127.0.0.1")
    (tmp_path / "listed.yaml").write_text("mlflow.tracking_uri: ['http://me:Zq7Xv9@127.0.0.1']")
    status, out, err = leoopt("sweep", *words.split())
    assert status == 2
    assert_hidden(out + err)


def test_an_unknown_flag_does_not_show_a_password(capsys):
    from leoopt._pipeline.cli import main

    with pytest.raises(SystemExit):
        main(["sweep", "--tracking-uri=http://me:Zq7Xv9@127.0.0.1"])
    assert "http://me:***@" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("databricks", "must be a server"),
        ("file:///mlruns", "must be a server"),
        ("http://:5000", "must name a host"),
        ("http://127.0.0.1:99999", "a port from 1 to 65535"),
        ("http://127.0.0.1:port", "a port from 1 to 65535"),
        ("http://127.0.0.1:1/#/experiments/1", "the server's address alone"),
        ("postgresql+absent://127.0.0.1/db", "a known driver"),
        ("postgresql://127.0.0.1:port/db", "a known driver"),
        ("postgresql+pg8000://127.0.0.1/db", "Install the Python package for `pg8000`"),
        ("sqlite:///:memory:", "must name a file"),
        ("sqlite:///.", "must name a file"),
        ("sqlite:///notes.txt", "not a SQLite database"),
        ("sqlite:///notes.txt/mlflow.db", "is not a folder"),
    ],
)
def test_a_uri_that_cannot_work_is_refused_before_anything_is_written(uri, message, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    status, _, err = leoopt("sweep", f"mlflow.tracking_uri={uri}")
    assert (status, message in err) == (2, True), err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
