"""Names that the terminal cannot encode are escaped for people, and kept whole for programs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
STORED = Path(__file__).with_name("format_1")


def run(folder, *words, environment=ASCII):
    command = [sys.executable, "-m", "leoopt._pipeline.cli", *words]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True)


def test_a_plan_and_its_notes_are_printed_with_escapes(tmp_path):
    (tmp_path / "s.csv").write_text("name,lat,lon,Größe\nKöln,50.9,7.0,x\n", encoding="utf-8")
    done = run(tmp_path, "solve", "scheme=dd_g", "scenario=walker", "scenario.sites=s.csv")
    assert done.returncode == 0
    assert b"0.16137" in done.stdout and rb"Gr\xf6\xdfe" in done.stderr
    header, _, row = done.stdout.splitlines()[-3:]
    assert row.startswith(rb"K\xf6ln ") and len(row) == len(header)


def test_an_error_names_its_file(tmp_path):
    done = run(tmp_path, "solve", "scenario=walker", "scenario.sites=Köln.csv")
    assert done.returncode == 2 and rb"Cannot read K\xf6ln.csv" in done.stderr


@pytest.mark.parametrize("environment", [ASCII, {"PYTHONIOENCODING": "cp1252"}])
def test_csv_and_json_lose_nothing(tmp_path, environment):
    query = ("query", str(STORED), "SELECT 'Köln 東京' AS name", "--format")
    as_csv, as_json = (run(tmp_path, *query, f, environment=environment) for f in ("csv", "json"))
    assert as_csv.stdout.decode("utf-8") == "name\nKöln 東京\n"
    assert json.loads(as_json.stdout) == [{"name": "Köln 東京"}]
