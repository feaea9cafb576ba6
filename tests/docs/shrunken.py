"""Run a documented command for real, on a much smaller problem and without Ray or MLflow."""

import dataclasses
import os
import shlex
import subprocess
from unittest import mock

from leoopt._pipeline.analysis.report import build
from leoopt._pipeline.core.environment import PROJECT_ROOT

from leoopt._pipeline import cli
from tests.analysis.support import grids, leoopt, solve_here, store_grid

_MOST_CASES = 112
_SMALL_SOLVE = ("ce.n_samples=100", "exhaustive.time_limit_s=0.2")
# Pages and experiments share many runs.
_outcomes, _steps = {}, {}


def commands_of(line):
    """The words after `leoopt` of each command that a line of shell stands for."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars="|>&;")
    lexer.whitespace_split = True
    words = list(lexer)
    ends = [index for index, word in enumerate(words) if word in ("|", ">", "&", "&&", ";")]
    program, *words = words[: min(ends, default=None)] or [""]
    if program == "make" and words[:1] in (["run"], ["paper"], ["claims"]):
        plain = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
        dry_run = ["make", "-sn", "--old-file=.venv/.installed", *words]
        recipe = subprocess.check_output(dry_run, cwd=PROJECT_ROOT, env=plain)
        return [command for step in recipe.decode().splitlines() for command in commands_of(step)]
    return [words] if program in ("leoopt", ".venv/bin/leoopt") else []


def run_shrunken(words):
    """Fails unless the command would end with status 0."""
    if {"--help", "--version"} & set(words):
        return
    _, arguments = cli._parse(words)
    if words[0] == "sweep" and not arguments.dry_run:
        for grid in grids(*arguments.overrides, config_dirs=arguments.config_dir):
            store_grid(_shrunken(grid), _outcome_of)
    elif words[0] != "ui":
        with mock.patch.object(build, "phone_png", return_value=None):  # it has tests of its own
            status, out, err = leoopt(*words, *_SMALL_SOLVE * (words[0] == "solve"))
        assert status == 0, f"leoopt {shlex.join(words)}\n{out}{err}"


def _outcome_of(case, deployment):
    key = case.run_key(deployment)
    if key not in _outcomes:
        _outcomes[key] = solve_here(case, deployment, _steps)
    assert _outcomes[key]["status"] != "failed", _outcomes[key]["message"]
    return _outcomes[key]


def _shrunken(grid):
    def smaller(case):
        source = case.source
        if source.kind == "random" and "scenario.n_ues" not in grid.axes:
            n_satellites = source.n_satellites if "scenario.n_satellites" in grid.axes else 2
            source = dataclasses.replace(source, n_satellites=n_satellites, n_ues=3)
        elif source.kind == "random" and source.total_demand:  # far more UEs than chains
            source = dataclasses.replace(source, n_satellites=2, n_ues=2 + source.n_ues // 30)
        return dataclasses.replace(
            case,
            source=source,
            ce=dataclasses.replace(case.ce, n_samples=100, max_iterations=3),
            power=type(case.power)(max_dinkelbach_iterations=1, max_transform_iterations=1),
            own=case.own and dataclasses.replace(case.own, time_limit_s=0.2),
        )

    assert not grid.output.is_absolute(), "An example must write inside the current folder."
    config = grid.config | {"deployments": min(grid.config["deployments"], 2)}
    return dataclasses.replace(
        grid, cases=list(map(smaller, grid.cases[:_MOST_CASES])), config=config
    )
