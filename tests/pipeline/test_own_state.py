"""However a scheme holds its state, a sweep's row is that of `solve`, or the cause is named."""

import importlib
import json
import logging
import os
import pickle
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from leoopt._pipeline.api import sweeping
from leoopt._pipeline.compute import scheduler
from leoopt._pipeline.compute.address import LOCAL
from leoopt._pipeline.compute.backlog import Backlog
from leoopt._pipeline.compute.discovery import Discovery
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.config.keys import SWEEP_KEYS

import leoopt
from tests.pipeline.harness import TINY, assert_complete, stored_rows

SIZE = {"n_satellites": 2, "n_ues": 3}
HEAD = """\
import ctypes, dataclasses, functools, glob, os, subprocess, sys, tempfile, time
from pathlib import Path
import numpy as np, pandas as pd, pyarrow.parquet as pq
import leoopt
HERE = Path(__file__).parent

def scaled(problem, share):
    gain = np.where(problem.visible, problem.gain_db, -np.inf)
    plan = problem.best_power((gain == gain.max(axis=0)).astype(int))
    return leoopt.Plan(plan.rf_chains, plan.power_w * float(share))

def index(problem):
    first = leoopt.random_scenario(n_satellites=2, n_ues=3)
    return int(problem.scenario.demands[0] != first.demands[0])
"""
# By name: the module's top level, the share of the power that it takes, and how a user sets that
# to `v`, where `m` is the module. NAME stands for the name.
WAYS = {
    "number": ("X = 1.0", "X", "m.X = v"),
    "none": ("X = None", "X or 1", "m.X = v"),
    "empty": ("X = {}", "X.get('a', 1)", "m.X['a'] = v"),
    "array": ("X = np.ones(3)", "X[1]", "m.X[1] = v"),
    "added": ("", "getattr(sys.modules[__name__], 'X', 1)", "m.X = v"),
    "settings": ("@dataclasses.dataclass\nclass S: a: float = 1\nX = S()", "X.a", "m.X.a = v"),
    "member": ("class S:\n  class T: _a = 1", "S.T._a", "m.S.T._a = v"),
    "attribute": ("def f(): ...", "getattr(f, 'a', 1)", "m.f.a = v"),
    "default": ("def f(a=[1]): return a[0]", "f()", "m.f.__defaults__[0][0] = v"),
    "patched": ("def f(): return 1", "f()", "m.f = lambda v=v: v"),
    "closure": (
        "def make(a=1):\n  def put(b):\n    nonlocal a; a = b\n  return put, lambda: a\n"
        "put, get = make()",
        "get()",
        "m.put(v)",
    ),
    "helped": ("", "__import__('NAME_helper').X\n    import NAME_helper", "helper().X = v"),
    "edited": ("import NAME_helper as h", "h.X", "put('NAME_helper.py', f'X = {v}'); reload(m.h)"),
    "variable": ("", "os.getenv('NAME_SHARE', 1)", "environ('NAME_SHARE', str(v))"),
    "imported": ("X = np.loadtxt('NAME' + '.txt')", "X", "put('NAME.txt', v); reload(m)"),
    "outdated": ("X = np.loadtxt('NAME.txt')", "X", "put('NAME.txt', v)"),
    "relative": ("", "np.loadtxt('NAME.txt')", "put('NAME.txt', v)"),
    "full": ("", "(HERE / (__name__ + '.txt')).read_text()", "put('NAME.txt', v)"),
    "late": ("", "open(__name__ + '.txt').read() if index(problem) else 1", "put('NAME.txt', v)"),
    "each": ("", "np.loadtxt(f'NAME{index(problem)}.txt')", "put('NAME0.txt NAME1.txt', v)"),
    "appears": (
        "",
        "0.5 if os.path.exists(__name__ + '.flag') else 1",
        "turn and put('NAME.flag', v)",
    ),
    "latest": ("", "np.loadtxt(max(glob.glob('NAME/*.txt')))", "put(f'NAME/{turn}.txt', v)"),
    "listed": ("", "1 / len(os.listdir(HERE / 'NAME'))", "put(f'NAME/{turn}', v)"),
    "frame": ("", "pd.read_csv(__name__ + '.csv').a[0]", "put('NAME.csv', f'a\\n{v}')"),
    "arrow": (
        "",
        "pq.read_table(__name__ + '.pq')[0][0].as_py()",
        "pd.DataFrame({'a': [v]}).to_parquet('NAME.pq')",
    ),
    "libc": (
        "C = ctypes.CDLL(None)",
        "os.read(C.open(b'NAME.txt', 0), 99)",
        "put('NAME.txt', v)",
    ),
    "program": (
        "",
        "subprocess.check_output(['sh', __name__ + '.sh'])",
        "put('NAME.sh', 'cat NAME.txt'); put('NAME.txt', v)",
    ),
    "computed": (
        "C = ctypes.CDLL(None)",
        "os.read(C.open((__name__ + '.txt').encode(), 0), 99)",
        "put('NAME.txt', v)",
    ),
    "dataset": (
        "",
        "pq.read_table(__name__)[0][-1].as_py()",
        "put('NAME/_', 0); pd.DataFrame({'a': [v]}).to_parquet(f'NAME/{turn}.pq')",
    ),
    "passed": (
        "",
        "subprocess.check_output('cat $A.txt', shell=True, env={**os.environ, 'A': __name__})",
        "put('NAME.txt', v)",
    ),
    "copied": ("", "os.environ.copy().get('COPIED_SHARE')", "environ('COPIED_SHARE', str(v))"),
    "forked": (
        "import multiprocessing\ndef f():\n"
        "  with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    return pool.apply(np.loadtxt, [__name__ + '.txt'])",
        "f()",
        "put('NAME.txt', v)",
    ),
    "exchange": (
        "X = 1",
        "os.system(f'echo {X / (1 + index(problem))} > NAME.txt') or np.loadtxt('NAME.txt')",
        "m.X = v",
    ),
    "cached": (
        "@functools.cache\ndef f(): return [np.loadtxt(__name__ + '.txt')]",
        "f()[0]",
        "put('NAME.txt', v); m.f.cache_clear()",
    ),
    "lazy": (
        "X = None\ndef f():\n  global X\n  X = X or float(np.loadtxt('NAME.txt'))\n  return X",
        "f()",
        "put('NAME.txt', v); m.X = None",
    ),
    "scratch": (
        "def f():\n  with tempfile.TemporaryDirectory() as d:\n"
        "    np.save(d + '/a.npy', X)\n    return np.load(d + '/a.npy')\nX = 1",
        "f()",
        "m.X = v",
    ),
    "counting": ("X = [1]", "X.append(0) or X[0] / len(X)", "m.X = [v]"),
}
CELL = """
def in_a_cell(problem, n=1):
    return m.scaled(problem, m.X * np.loadtxt(f"cell{n}.txt"))
"""


def put(names, value):
    for name in names.split():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(str(value))


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing dozens of schemes takes longer than running them, and other tests look at it."""
    monkeypatch.setattr("leoopt._pipeline.sweep.report_after_sweep", lambda _: [])


@pytest.fixture
def sweep(run_here, shared_ray, tmp_path, monkeypatch):
    """`leoopt.sweep` on the shared Ray, in a folder whose modules are forgotten afterwards."""
    monkeypatch.setattr(sweeping, "_session", lambda: nullcontext(shared_ray))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    yield (
        lambda schemes, **more: (
            leoopt.sweep({"scheme": schemes, "scenario": SIZE, "deployments": 2} | more).runs
        )
    )
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def module_of(name, top, share):
    text = f"{HEAD}\n{top}\n\ndef {name}(problem):\n    share = {share}\n"
    put(f"{name}.py", f"{text}    return scaled(problem, share)\n".replace("NAME", name))
    put(f"{name}_helper.py", "X = 1")
    put(f"{name}.txt", 1)
    importlib.invalidate_caches()
    return importlib.import_module(name)


def test_every_way_to_hold_state_gives_the_rows_of_solve(sweep, monkeypatch):
    rng = np.random.default_rng(23)
    modules = {name: module_of(f"way_{name}", *way[:2]) for name, way in WAYS.items()}
    keys, cell = set(), {"__name__": "__main__", "np": np, "m": modules["number"]}
    exec(CELL, cell)

    def change(name, turn, v):
        m = modules[name]
        tools = {"reload": importlib.reload, "environ": monkeypatch.setenv, "put": put, "pd": pd}
        tools["helper"] = lambda: importlib.import_module(f"{m.__name__}_helper")
        exec(WAYS[name][2].replace("NAME", m.__name__), tools | {"m": m, "v": v, "turn": turn})

    for turn in range(2):
        shares = dict(zip(WAYS, rng.uniform(0.1, 0.9, len(WAYS)).tolist(), strict=True))
        for name, v in shares.items():
            change(name, turn, v)
        schemes = {m.__name__: getattr(m, m.__name__) for m in modules.values()}
        schemes["in_a_cell"] = cell["in_a_cell"]
        put("cell1.txt", rng.uniform(0.1, 0.9))
        runs = sweep(list(schemes.values()))
        assert list(runs.message.dropna()) == [] and len(runs) == 2 * len(schemes)
        assert keys.isdisjoint(runs.run_key)
        keys.update(runs.run_key)
        if turn:
            again = sweep(list(schemes.values()))
            assert sorted(again.finished_at) == sorted(runs.finished_at)
        for run in runs.itertuples():
            if run.scheme == "way_counting":  # each run starts from the state that it was given
                change("counting", turn, shares["counting"])
            scenario = leoopt.random_scenario(deployment=run.deployment, **SIZE)
            assert run.ee == leoopt.solve(scenario, None, schemes[run.scheme]).ee, run.scheme
    assert_complete(Path("results"), len(keys))
    assert all(len(pd.read_parquet(part)) for part in Path("results/default/runs").iterdir())
    assert len(list(Path("results/default/sweeps").glob("*.json"))) == 2


FAULTS = """
def faulty(problem, *, fault):
    print("trying", fault, flush=True)
    if fault == "loop":
        while True: pass
    if fault == "stuck":
        ctypes.PyDLL(None).system(b"sleep 600")
    if fault == "segfault":
        ctypes.string_at(0)
    if fault == "killed":
        os.kill(os.getpid(), 9)
    if fault == "chatter":
        os.write(2, b"x" * 200_000 + b"end")
    if fault == "count":
        Path("count.txt").write_text(Path("count.txt").read_text() + "1")
    if fault == "exchange":
        os.system("echo 1 >> answer.txt") or np.loadtxt("answer.txt")
    if fault == "log":
        with open("log.txt", "a") as log:
            log.write("once")
    return scaled(problem, 1)
"""


def test_what_a_scheme_does_besides_is_kept_or_named(run_here):
    put("mine.py", HEAD + FAULTS)
    put("count.txt log.txt answer.txt", "")
    words = "sweep", *TINY[1:], "scheme=mine.py:faulty", "deployments=1"
    faults = "options.fault=segfault,killed,chatter,count,exchange,log"
    assert "column `printed`" in run_here(*words, faults, status=1).err
    run_here(*words, "options.fault=loop,stuck", "time_limit_s=2", status=1)
    rows = {json.loads(r["options"])["fault"]: r for r in stored_rows(Path("results/default"))}
    for fault, cause, line in [
        ("loop", "time_limit_s=2", "while True"),
        ("stuck", "time_limit_s=2", "sleep 600"),
        ("segfault", "signal 11", "string_at"),
        ("killed", "signal 9", "os.kill"),
        ("count", f"reads and writes {Path.cwd()}/count.txt", "read_text"),
        ("exchange", f"reads and writes {Path.cwd()}/answer.txt", "loadtxt"),
    ]:
        assert rows[fault]["status"] == "failed"
        assert cause in rows[fault]["message"] and line in rows[fault]["message"]
        assert rows[fault]["printed"] == f"trying {fault}\n"
    printed = rows["chatter"]["printed"]
    assert printed.startswith("trying") and printed.endswith("xend") and len(printed) < 10_100
    assert (Path("log.txt").read_text(), Path("count.txt").read_text()) == ("once", "")
    hanging = "scheme=mine.py:faulty", "options.fault=loop", "time_limit_s=0.5"
    assert "time_limit_s=0.5" in run_here("solve", *TINY[1:], *hanging, status=1).err
    assert rows["log"]["status"] == "ok" and rows["log"]["cpu_s"] > 0


def test_a_files_content_is_in_the_key_and_its_place_is_not(run_here, tmp_path, monkeypatch):
    trimmed = (
        "def trimmed(problem, *, model='trim'):\n    return scaled(problem, np.loadtxt(model))"
    )
    put("a/learned.py", HEAD + trimmed)
    put("a/trim", 0.6)
    monkeypatch.chdir("a")
    words = *TINY[1:], "scheme=learned.py:trimmed"
    solved = json.loads(run_here("solve", *words, "--json").out)
    assert solved["ee"] == pytest.approx(0.082259, rel=1e-5)
    run_here("sweep", *words, "deployments=1")
    (row,) = stored_rows(Path("results/default"))
    assert (row["run_key"], row["ee"]) == (solved["run_key"], solved["ee"])

    os.chdir(shutil.copytree(tmp_path / "a", tmp_path / "b"))
    assert "1 done" in run_here("sweep", *words, "deployments=1", "--dry-run").out
    put("trim", 0.5)
    assert "0 done" in run_here("sweep", *words, "deployments=1", "--dry-run").out


def test_a_file_that_changes_under_a_sweep_stops_it(run_here):
    retrain = "np.loadtxt('trim.txt') + os.system('echo 0.$$ > new; mv new trim.txt')"
    put("mine.py", f"{HEAD}def own(problem): return scaled(problem, {retrain})")
    put("trim.txt", 0.6)
    said = run_here("sweep", *TINY[1:], "scheme=mine.py:own", "deployments=1", status=1).err
    assert "trim.txt, which own reads, has changed during the sweep" in said
    assert not stored_rows(Path("results/default"))


def test_a_slow_run_is_named_once_and_again_when_the_sweep_stops(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    put("mine.py", "def own(problem): ...")
    (request,) = compose_requests([*TINY[1:], "scheme=mine.py:own", "deployments=2"], ())
    grid = expand(request, SWEEP_KEYS)
    (case,), clock, sent, answers = grid.cases, [0.0], [], []
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(logging.getLogger("leoopt"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("leoopt"), "propagate", False)
    session = SimpleNamespace(
        target=SimpleNamespace(address=LOCAL, needs_ray=True),
        node_cores=SimpleNamespace(cores={"node": 1}),
        send=sent.extend,
        receive=lambda _: [answers.pop()] if answers else [],
    )
    backlog = Backlog([(case, 0), (case, 1)], (), ())
    steps = (runner := scheduler.Scheduler(backlog, grid, session, Discovery(grid))).results()

    def said_at(now_s):
        clock[0] = now_s
        next(steps)
        return [text for text in caplog.messages if "so far" in text]

    assert said_at(0) == []
    answers.append((sent[0].number, pickle.dumps(([{"status": "ok"}], [2.0]))))
    assert said_at(2) == said_at(21) == []
    (text,) = said_at(23)
    assert f"own has taken 21 s so far on deployment 1 (run {case.run_key(1)[:8]})" in text
    assert "against 2 s" in text and said_at(50) == [text]
    runner.name_slow_runs(is_last_chance=True)
    assert "48 s so far on deployment 1" in caplog.messages[-1]
