"""Every config key, with its rule and default."""

import re
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from leoopt.core.errors import InputError
from leoopt.core.options import DEPLOYMENT, SEED, CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Rule, Settings, Value, setting
from leoopt.core.system import System
from leoopt.handover.rules import RULES
from leoopt.model.goal import Goal
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.kinds import CHANNEL, CHANNEL_KINDS
from leoopt.scenario.kinds import SCENARIO_KINDS
from leoopt.scenario.own import OwnSource

from ..record.columns import SCHEME_GROUPS

MAX_RUNS = 1_000_000
MAX_POINTS = 100_000


@dataclass(frozen=True, kw_only=True)
class RayOptions(Settings):
    """Where runs are computed. No result depends on these."""

    group: ClassVar[str] = "ray"

    address: str | None = setting(
        None, Rule(str, "HOST:PORT, auto, slurm or local; else RAY_ADDRESS or local", optional=True)
    )
    num_cpus: int | None = setting(
        None, Rule(int, "most cores to use, else all", low=1, high=100_000, optional=True)
    )
    fan_out: str = setting(
        "auto", Rule(str, "what is spread over the cores", choices=("auto", "runs", "batches"))
    )


@dataclass(frozen=True, kw_only=True)
class MlflowOptions(Settings):
    """Where runs are tracked."""

    group: ClassVar[str] = "mlflow"

    tracking_uri: str | None = setting(
        None, Rule(str, "MLflow server or database, else SQLite in the output", optional=True)
    )
    deleted: str = setting(
        "keep", Rule(str, "what becomes of runs deleted in MLflow", choices=("keep", "restore"))
    )


class Key(NamedTuple):
    """One config key's declaration."""

    rule: Rule
    default: Value


def group_keys(*groups: type[Settings]) -> dict[str, Key]:
    """The keys of some groups of settings, by dotted name."""
    return {
        f"{group.group}.{name}": Key(group.rules()[name], default)
        for group in groups
        for name, default in group.defaults().items()
    }


# The keys that can be axes, but for those of the scenario's kind and the channel's.
CASE_KEYS = {
    "scheme": Key(Rule(str, "a built-in scheme, or your own as FILE.py:FUNCTION"), "proposed"),
    "seed": Key(SEED, 0),
    **group_keys(System),
    "channel.kind": Key(CHANNEL, ChannelModel.kind),
    **group_keys(Goal, CrossEntropyOptions, PowerOptions, *SCHEME_GROUPS),
    **group_keys(*RULES.values()),
}
SCENARIO_KEYS = {kind: group_keys(source) for kind, source in SCENARIO_KINDS.items()}
FUNCTION_KEY = "scenario.function"
SCENARIO_KEYS[OwnSource.kind] = {FUNCTION_KEY: SCENARIO_KEYS[OwnSource.kind][FUNCTION_KEY]}
CHANNEL_KEYS = {kind: group_keys(model) for kind, model in CHANNEL_KINDS.items()}
# What follows it is a keyword argument of a user's scheme.
OPTION_PREFIX = "options."
# A mapping cannot hold both `channel` and `channel.environment`.
ALIASES = {"channel": "channel.kind", "handover": "handover.rule"}
# The keys that have one value for a whole sweep.
SWEEP_KEYS = {
    "name": Key(Rule(str, "name of the folder and the MLflow experiment", optional=True), None),
    "deployments": Key(
        Rule(int, "deployments at each point; with precision, the most", low=1, high=MAX_RUNS), 10
    ),
    "precision": Key(
        Rule(
            float,
            "add deployments until the 95% intervals are within this share",
            low=1e-5,
            high=0.5,
            optional=True,
        ),
        None,
    ),
    "time_limit_s": Key(
        Rule(
            float,
            "most time for one run of your own scheme",
            "s",
            low=1e-3,
            high=1e9,
            optional=True,
        ),
        None,
    ),
    "output": Key(
        Rule(str, "folder of all experiments' results, or s3://BUCKET/PREFIX"), "results"
    ),
    **group_keys(RayOptions, MlflowOptions),
}
SOLVE_KEYS = {"deployment": Key(DEPLOYMENT, 0)}

TEXT_KEYS = frozenset(
    name
    for keys in (CASE_KEYS, SWEEP_KEYS, *SCENARIO_KEYS.values(), *CHANNEL_KEYS.values())
    for name, key in keys.items()
    if key.rule.kind is str
)


_MOST_BYTES = 100
# What some file system refuses, and what a shell or a terminal would act on.
_UNSAFE = re.compile(r"""[/\\:*?"<>|]|^[.~\s-]|[.\s]$""")
# What leoopt itself puts in an output or experiment folder.
_TAKEN = re.compile(r"runs|sweeps|figures|damaged|removed|mlflow(\.db.*)?|report\.html")


def check_name(name: str) -> str:
    """Return `name`, or raise `InputError` if it would not make a plain folder of its own."""
    if not name or _UNSAFE.search(name) or not name.isprintable():
        problem = (
            'must be the name of one folder: without / \\ : * ? " < > |, not starting with . ~ or '
            "-, and not ending in a dot. The key `output` says where that folder goes"
        )
    elif len(name.encode()) > _MOST_BYTES:
        problem = f"the limit is {_MOST_BYTES} bytes"
    elif _TAKEN.fullmatch(name.lower()) or name == "Default":
        problem = "leoopt or MLflow uses that name for something else"
    else:
        return name
    raise InputError(f"name is {name!r}, but {problem}. Set another with name=NAME.")
