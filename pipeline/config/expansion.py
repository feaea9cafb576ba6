"""Expand a request into its grid, checking every point before anything runs."""

import itertools
import logging
import math
from collections import ChainMap
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException, UnsupportedInterpolationType

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.limits import check_size
from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Group, Rule, Settings, Value
from leoopt.core.system import System
from leoopt.model.goal import Goal
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.dish import no_rule_for_dish
from leoopt.propagation.kinds import CHANNEL, CHANNEL_KINDS
from leoopt.scenario.base import ScenarioSource
from leoopt.scenario.kinds import SCENARIO_KINDS
from leoopt.scenario.overhead import QUOTA, OverheadSource
from leoopt.scenario.own import OwnSource
from leoopt.scheme.registry import check_goal, declared
from leoopt.scheme.solve import takes_turns
from leoopt.usercode.code import UserCodeError

from ..core.passwords import MASK, without_password
from ..record.case import Case
from ..record.manifest import nested
from ..record.remote.place import locate
from .functions import OPTION, Functions, Schemes, check_option
from .grid import Grid, Point, tied_points
from .hints import key_hint
from .keys import (
    ALIASES,
    CASE_KEYS,
    CHANNEL_KEYS,
    MAX_POINTS,
    MAX_RUNS,
    OPTION_PREFIX,
    SCENARIO_KEYS,
    SWEEP_KEYS,
    Key,
    MlflowOptions,
    RayOptions,
    check_name,
    group_keys,
)
from .request import Request
from .rounding import stored_unrounded
from .rules import PREFIX as RULE_PREFIX
from .rules import Rules
from .scenarios import Scenarios, deployments_for, with_one_function_each
from .source import AXES_KEY

_KIND = Rule(str, "kind of scenario", choices=tuple(SCENARIO_KINDS))
_NO_QUOTA = {f"scenario.{name}": value for name, value in QUOTA.items()}
_INTERPOLATIONS = "${KEY}, ${oc.env:NAME}, ${now:FORMAT} and ${hydra:runtime.cwd}"


def expand(
    request: Request, sweep_keys: Mapping[str, Key] = SWEEP_KEYS, only: Container[str] | None = None
) -> Grid:
    """The grid of a request. Raises `InputError` for the first thing wrong with any point.

    Given the run keys `only`, it keeps the points that have one of them, and passes over the rest.
    """
    grid = _Expander(request, sweep_keys, only).grid()
    # Earlier releases stored np.arange's 0.30000000000000004, and 0.3 must resume those runs.
    stored = stored_unrounded(grid.folder) if sweep_keys is SWEEP_KEYS else {}

    def as_stored(key: str, value: object) -> object:
        if not isinstance(value, int | float) or (key, value) not in stored:
            return value
        logging.getLogger("leoopt").warning(
            f"{grid.place} holds {key}={value} as {stored[key, value]}, so this sweep uses that. "
            "In a query, round the column before you compare it."
        )
        return stored[key, value]

    resumed = request.mapped(as_stored)
    return grid if resumed == request else _Expander(resumed, sweep_keys, only).grid()


class _Expander:
    def __init__(
        self, request: Request, sweep_keys: Mapping[str, Key], only: Container[str] | None
    ) -> None:
        self.request = request = with_one_function_each(request)
        self.sweep_keys, self.only = sweep_keys, only
        # Cases share their groups, so each is checked, and each input file read, only once.
        self.groups: dict[tuple[object, ...], Any] = {}
        self.names: dict[type[Settings], list[str]] = {}
        self.sizes: dict[ScenarioSource, tuple[int, int] | None] = {}
        self.files: dict[ScenarioSource, dict[str, str]] = {}
        self.checked: set[tuple[object, ...]] = set()
        self.written = written = list(itertools.chain(*request.bases, request.choices))
        self.functions = Functions(request.functions)
        self.schemes, self.rules = Schemes(self.functions), Rules(self.functions, set(written))
        self.options = {key: OPTION for key in written if key.startswith(OPTION_PREFIX)}
        # Every keyword argument of a user's function.
        self.arguments = self.options | {
            key: OPTION for key in written if key.startswith(RULE_PREFIX) and key not in CASE_KEYS
        }
        given = [base.get("channel.kind", ChannelModel.kind) for base in request.bases]
        self.channels = [
            str(self._check("channel.kind", CHANNEL, kind))
            for kind in dict.fromkeys(request.choices.get("channel.kind", given))
        ]
        self.kinds = [
            str(self._check("scenario.kind", _KIND, base.get("scenario.kind")))
            for base in request.bases
        ]
        self.scenarios = Scenarios(self.functions, written, self.kinds)

    def grid(self) -> Grid:
        kinds, bases = self.kinds, self.request.bases
        all_keys = list(map(self._keys, kinds, bases))
        self._check_keys(list(dict.fromkeys(itertools.chain(*all_keys))))
        spaces = list(map(self._space, all_keys, bases))
        _check_count(sum(math.prod(map(len, own.values())) for own in spaces), MAX_POINTS, "points")
        if not all(isinstance(space["deployments"][0], int) for space in spaces):
            raise self._error("deployments", "deployments must be a plain number.")
        cases: dict[str, Case] = {}
        seen: dict[str, dict[Value, None]] = {"scenario.kind": dict.fromkeys(kinds)}
        points: list[Mapping[str, Value]] = []
        for kind, keys, space in zip(kinds, all_keys, spaces, strict=True):
            varying = [key for key, values in space.items() if _varies(values)]
            for index, (point, case) in enumerate(self._cases(kind, keys, space)):
                cases.setdefault(case.key, case)
                if not index:
                    fixed = point | {"scenario.kind": kind}
                points.append(ChainMap({key: point[key] for key in varying}, fixed))
                for key in varying if index else point:
                    seen.setdefault(key, {})[point[key]] = None
        for key in self.options:
            if unknown := self.schemes.unknown(key):
                raise self._error(key, unknown)
        self.rules.check_use()
        if not cases:
            raise InputError("No point of the grid has one of the runs asked for.")
        config: dict[str, Any] = {
            key: list(got) if len(got) > 1 else next(iter(got)) for key, got in seen.items()
        }
        for key in self.sweep_keys:
            if isinstance(config[key], list):
                raise self._error(
                    key,
                    f"{key} has {len(config[key])} values, but cannot be an axis. Give one; put "
                    f"quotes round a value with a comma, as in \"{key}='a,b'\".",
                )
        is_written = "deployments" in self.written
        config["deployments"] = deployments_for(self.files, config["deployments"], is_written)
        grid = Grid(
            config["name"] or self._own_name(),
            self.request.overrides,
            config,
            list(cases.values()),
            self._group(RayOptions, config),
            self._group(MlflowOptions, config),
            tied_points(points, {key: list(got) for key, got in seen.items()}),
            self.sizes,
            self.functions.files,
        )
        _check_count(sum(map(grid.n_deployments, grid.cases)), MAX_RUNS, "runs")
        return grid

    def _own_name(self) -> str:
        """That of a config run by its path, which may be any file's, is held to `name`'s rule."""
        return check_name(self.request.name) if self.request.by_path else self.request.name

    def _keys(self, kind: str, base: Mapping[str, object]) -> dict[str, Key]:
        channels = {name: key for own in self.channels for name, key in CHANNEL_KEYS[own].items()}
        scenario = self.scenarios.keys(kind, base)
        return {**CASE_KEYS, **self.arguments, **channels, **scenario, **self.sweep_keys}

    def _error(self, key: str, message: object) -> InputError:
        where, text = self.request.origins.get(key), without_password(str(message))
        return InputError(f"{where}: {text}" if where else text)

    def _check_keys(self, known: list[str]) -> None:
        kinds = list(dict.fromkeys(self.kinds))
        from_files = [key for base in self.request.bases for key in base if key != "scenario.kind"]
        for key in (*from_files, *self.request.choices):
            if key in known:
                continue
            if unknown := self.scenarios.unknown(key):
                raise self._error(key, unknown)
            if owners := [kind for kind, keys in SCENARIO_KEYS.items() if key in keys]:
                remedy = f" with scenario={','.join(kinds)}. It needs scenario={owners[0]}."
            elif owners := [kind for kind, keys in CHANNEL_KEYS.items() if key in keys]:
                remedy = f" with channel={','.join(self.channels)}. It needs channel={owners[0]}."
            elif members := [other for other in known if other.startswith(f"{key}.")]:
                remedy = f", but a group of them. Set one of its keys, such as {members[0]}."
            elif key == "experiment":
                remedy = " in a file. To build on another, write `defaults: [NAME, _self_]`."
            elif hint := key_hint(key, [*known, "experiment", "scenario", *ALIASES]):
                remedy = f". {hint}"
            else:
                remedy = ". `leoopt sweep --dry-run` lists them all."
            raise self._error(key, f"{key} is not a config key{remedy}")

    def _check(self, key: str, rule: Rule, value: object) -> Value:
        try:
            if key == "scheme":
                return self.schemes.check(str(value))
            if key == "handover.rule":
                return self.rules.check(value)
            if rule is OPTION.rule:
                return check_option(key, value)
            if key == "name" and value is not None:
                return check_name(str(value))
            if key == "output" and not str(value).strip():
                raise InputError("output is empty, but must name a folder.")
            if key == "output":
                locate(str(value), key)
            if rule.kind is str and type(value) is int:
                value = str(value)
            elif rule.kind is not str and isinstance(value, str):
                # A number in quotes, or from an environment variable.
                with suppress(ValueError):
                    value = float(value)
            return rule.check(key, value)
        except InputError as error:
            listed = isinstance(value, list) or (isinstance(value, str) and "," in value)
            hint = f" An axis goes under {AXES_KEY}; decimals take a point." if listed else ""
            raise self._error(key, f"{error}{hint}") from None

    def _space(self, keys: dict[str, Key], base: Mapping[str, object]) -> dict[str, list[Value]]:
        """Each key's checked values. Those that refer to other keys are checked point by point."""
        space = {}
        for key, (rule, default) in keys.items():
            values = self.request.choices.get(key) or [base.get(key, default)]
            checked = (str(v) if _refers(v) else self._check(key, rule, v) for v in values)
            space[key] = list(dict.fromkeys(checked))
        return space

    def _points(self, keys: dict[str, Key], space: dict[str, list[Value]]) -> Iterator[Point]:
        referring = [key for key, values in space.items() if any(map(_refers, values))]
        name = self.request.name
        for values in itertools.product(*space.values()):
            point = dict(zip(space, values, strict=True))
            tree = None
            for key in referring:
                try:
                    tree = tree or OmegaConf.create(nested(point | {"experiment": name}))
                    value = OmegaConf.select(tree, key, throw_on_missing=True)
                except OmegaConfBaseException as error:
                    key = error.full_key if error.full_key in point else key
                    shown, reason = without_password(str(point[key])), str(error).splitlines()[0]
                    if isinstance(error, UnsupportedInterpolationType) or "${hydra:" in shown:
                        reason = f"only {_INTERPOLATIONS} are filled in. Write the value itself"
                    elif MASK in shown:  # the reason quotes a part of the value
                        reason = "a variable in it is not set, or its `${` needs to be `%24{`"
                    raise self._error(key, f"{key} is {shown!r}: {reason.rstrip('.')}.") from None
                point[key] = self._check(key, keys[key].rule, value)
            yield point

    def _cases(
        self, kind: str, keys: dict[str, Key], space: dict[str, list[Value]]
    ) -> Iterator[tuple[Point, Case]]:
        for point in self._points(keys, space):
            try:
                case = self._case(kind, point)
            except InputError:
                if self.only is None:
                    raise
                continue
            if self.only is None or case.first_run_key(0) in self.only:
                yield point, case

    def _group(self, group: type[Group], point: Mapping[str, Any]) -> Group:
        if group not in self.names:
            self.names[group] = list(group_keys(group))
        identity = (group, *map(point.__getitem__, self.names[group]))
        if identity not in self.groups:
            self.groups[identity] = group(**dict(zip(group.rules(), identity[1:], strict=True)))
        settings: Group = self.groups[identity]
        return settings

    def _case(self, kind: str, point: Mapping[str, Any]) -> Case:
        handover = self.rules.at(point)
        if handover.rule and issubclass(SCENARIO_KINDS[kind], OverheadSource):
            point = ChainMap(_NO_QUOTA, dict(point))  # a rule chooses from the whole fleet
        is_own = kind == OwnSource.kind
        source = (
            self.scenarios.own_at(point) if is_own else self._group(SCENARIO_KINDS[kind], point)
        )
        if source not in self.files:
            self.files[source] = source.file_digests()
        try:
            users = self.schemes.bound(point["scheme"], {key: point[key] for key in self.options})
        except InputError as error:
            raise self._error(str(error).partition(" ")[0], error) from None
        scheme = users.name if users else point["scheme"]
        own = declared(scheme).settings
        case = Case(
            scheme=scheme,
            users=users,
            seed=point["seed"],
            source=source,
            files=self.files[source],
            system=self._group(System, point),
            channel=self._group(CHANNEL_KINDS[point["channel.kind"]], point),
            goal=self._group(Goal, point),
            ce=self._group(CrossEntropyOptions, point),
            power=self._group(PowerOptions, point),
            own=self._group(own, point) if own else None,
            handover=handover,
        )
        check_goal(scheme, case.goal, case.system)
        if not handover.rule:
            source.warn_of_mismatch(case.system, takes_turns(users or scheme, case.goal))
        identity = (id(source), id(case.system), id(case.channel), id(case.ce), id(handover))
        if identity not in self.checked:
            self._try_out(case)
            self.checked.add(identity)
        return case

    def _try_out(self, case: Case) -> None:
        """Check what no group can check alone. Only input files need a deployment built for it."""
        case.channel.check(case.system)
        if case.system.dish_diameter_m and not case.handover.rule:
            raise no_rule_for_dish(case.system)
        source = case.source
        sizes = {(getattr(source, "n_satellites", 0), getattr(source, "n_ues", 0))}
        is_own = isinstance(source, OwnSource)
        try:
            if case.files or is_own:
                scenarios = list(map(case.bare_scenario, range(source.max_deployments or 1)))
                for scenario in scenarios:
                    case.channel.check_scenario(scenario, case.system)
                sizes = {(scenario.n_satellites, scenario.n_ues) for scenario in scenarios}
        except InfeasibleError:
            pass
        except UserCodeError as error:
            raise InputError(str(error)) from error.__cause__
        for size in sizes:
            check_size(*size, case.system, case.ce)
        is_fixed = len(sizes) == 1 and not (case.follows_a_pass or is_own)
        self.sizes[source] = size if is_fixed and all(size) else None


def _check_count(count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise InputError(
            f"The grid has {count:,} {noun}, but the limit is {limit:,} in one sweep. "
            "Use fewer values or deployments, or split it into several sweeps."
        )


def _refers(value: object) -> bool:
    return isinstance(value, str) and "${" in value


def _varies(values: list[Value]) -> bool:
    return len(values) > 1 or _refers(values[0])
