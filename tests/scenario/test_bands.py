"""3GPP's channel says when it is used beyond what its sources cover."""

from importlib.util import find_spec

import pytest

import leoopt
from leoopt.propagation.base import warn_once
from leoopt.propagation.tr38811 import Tr38811


@pytest.mark.parametrize(
    ("carrier_ghz", "band"),
    [(0.4, "S"), (2, None), (4, None), (5.9, "S"), (12, "Ka"), (20, None), (40, None), (60, "Ka")],
)
def test_a_carrier_outside_the_bands_gets_one_warning(carrier_ghz, band, logged):
    warn_once.cache_clear()
    for _ in range(2):
        Tr38811(atmosphere=False).check(leoopt.System(carrier_hz=carrier_ghz * 1e9))
    assert [f"from the {band} band" in each for each in logged.messages] == ([True] if band else [])


def test_rain_beyond_its_model_gets_a_warning(logged):
    if find_spec("itur") is None:
        pytest.skip("rain is an optional extra")
    warn_once.cache_clear()
    for percent in (5, 20):
        Tr38811(rain_percent=percent).check(leoopt.System())
    (warning,) = logged.messages
    assert "rain_percent is 20, but ITU-R P.618" in warning
