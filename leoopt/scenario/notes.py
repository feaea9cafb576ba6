"""What the user is told about a file."""

import logging
from collections.abc import Hashable, Iterable

log = logging.getLogger("leoopt")


class WarnOnce(set[Hashable]):
    """Warns, unless another point of the sweep has had the same warning, or one on its topic."""

    def __call__(self, message: str, topic: Hashable = None) -> None:
        """Give the warning if it is new."""
        if (topic or message) not in self:
            self.add(topic or message)
            log.warning(message)


def listed(things: Iterable[object], most: int = 10) -> str:
    """Things for a message. A list that is cut short says by how many."""
    texts = list(map(str, things))
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
