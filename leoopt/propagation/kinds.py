"""Every value of the `channel` config key."""

from collections.abc import Mapping

from leoopt.core.errors import InputError
from leoopt.core.settings import Rule
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.tr38811 import Tr38811

CHANNEL_KINDS = {model.kind: model for model in (ChannelModel, Tr38811)}
CHANNEL = Rule(str, "kind of channel", choices=tuple(CHANNEL_KINDS), label="channel")


def channel_of(given: object) -> ChannelModel:
    """A channel from its kind, from a mapping of `kind` and settings, or None for the paper's."""
    if isinstance(given, ChannelModel):
        return given
    settings = dict(given) if isinstance(given, Mapping) else {"kind": given}
    kind = str(CHANNEL.check("channel", settings.pop("kind", None) or ChannelModel.kind))
    for name in settings.keys() - CHANNEL_KINDS[kind].rules().keys():
        for other, model in CHANNEL_KINDS.items():
            if name in model.rules():
                raise InputError(f"channel.{name} is not a setting of {kind}. Add kind={other!r}.")
    return CHANNEL_KINDS[kind].from_mapping(settings)
