"""Every value of the `scenario` config key."""

from leoopt.scenario.base import ScenarioSource
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.file import FileSource
from leoopt.scenario.own import OwnSource
from leoopt.scenario.random import RandomSource
from leoopt.scenario.walker import WalkerSource

SCENARIO_KINDS: dict[str, type[ScenarioSource]] = {
    source.kind: source
    for source in (RandomSource, FileSource, ConstellationSource, WalkerSource, OwnSource)
}
