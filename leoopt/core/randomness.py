"""Independent random streams, each named by what it is for and never by when it is drawn."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What a stream is for. The values are part of every result: add, but never renumber."""

    SATELLITES = 0
    UES = 1
    CROSS_ENTROPY = 2
    GENETIC = 3
    RANK_ONE = 4
    ANNEALING = 5
    DEMANDS = 6
    CHANNEL = 7
    FADING = 8
    AIMS = 10
    RESTARTS = 11
    SLOTS = 12
    UTILITY = 13
    WMMSE = 14
    HOTSPOTS = 15
    POSITION_ERRORS = 16
    OWN_SCHEME = 20
    OWN_RULE = 21
    OWN_SCENARIO = 22


def seed_sequence(stream: Stream, seed: int, *position: int) -> np.random.SeedSequence:
    """The seed of one stream at one position, such as (deployment, round, batch)."""
    return np.random.SeedSequence(seed, spawn_key=(stream, *position))


def generator(stream: Stream, seed: int, *position: int) -> np.random.Generator:
    """A NumPy generator for one stream at one position."""
    return np.random.default_rng(seed_sequence(stream, seed, *position))


def kernel_key(stream: Stream, seed: int, *position: int) -> np.uint64:
    """The key of the kernels' counter-based generator for one stream at one position."""
    return np.uint64(seed_sequence(stream, seed, *position).generate_state(1, np.uint64)[0])
