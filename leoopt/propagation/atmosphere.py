"""What the air takes from each path, in dB: gas, scintillation, rain and cloud."""

import warnings
from importlib.util import find_spec

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InputError

KA_FROM_HZ = 6e9
# ITU-R P.676 at sea level in the standard atmosphere, by carrier in GHz.
_ZENITH_GAS_DB = {1: 0.03, 2: 0.035, 6: 0.04, 10: 0.05, 14: 0.07, 16: 0.09, 18: 0.14, 20: 0.25}
_ZENITH_GAS_DB |= {21: 0.35, 22: 0.48, 24: 0.39, 26: 0.27, 28: 0.24, 30: 0.23, 35: 0.27, 40: 0.39}
HIGHEST_CARRIER_HZ = max(_ZENITH_GAS_DB) * 1e9
# TR 38.811's figures for 20 GHz, at 10 to 90 degrees of elevation.
_TROPOSPHERIC_DB = np.array([1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12])
_TROPICS_DEG = 20
# P.618's cloud term is given from this elevation up.
_LOWEST_RAIN_DEG = 5
# Its rain term is given up to this share of the time.
HIGHEST_RAIN_PERCENT = 5


def gas_loss_db(elevation_deg: Floats, carrier_hz: float) -> Floats:
    """The zenith loss over the sine of the elevation."""
    zenith_db = np.interp(carrier_hz / 1e9, list(_ZENITH_GAS_DB), list(_ZENITH_GAS_DB.values()))
    loss_db: Floats = zenith_db / np.maximum(np.sin(np.radians(elevation_deg)), 1e-9)
    return loss_db


def scintillation_loss_db(rows: Ints, latitudes_deg: Floats, carrier_hz: float) -> Floats:
    """The ionosphere's below 6 GHz, else the troposphere's. `rows` count 10 degrees from 10."""
    if carrier_hz >= KA_FROM_HZ:
        return _TROPOSPHERIC_DB[rows]
    tropical = np.broadcast_to(np.abs(latitudes_deg) <= _TROPICS_DEG, rows.shape)
    loss_db: Floats = tropical * (1.1 * (carrier_hz / 4e9) ** -1.5 / np.sqrt(2))
    return loss_db


def check_rain_is_installed() -> None:
    """Raise `InputError` unless the optional package is there."""
    if find_spec("itur") is None:
        raise InputError(
            "channel.rain_percent needs the package itur (about 170 MB), which is not installed. "
            "Run `pip install '.[rain]'` in leoopt's folder, or `pip install itur`."
        )


def rain_loss_db(
    elevation_deg: Floats, places_deg: tuple[Floats, Floats], carrier_hz: float, percent: float
) -> Floats:
    """Rain and cloud at each UE's latitude and longitude, exceeded for this share of the time."""
    # itur changes NumPy's error handling as it is imported, and warns about terms that are off.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import itur

        latitudes, longitudes = (np.tile(each, len(elevation_deg)) for each in places_deg)
        elevations = np.maximum(elevation_deg, _LOWEST_RAIN_DEG).ravel()
        loss = itur.atmospheric_attenuation_slant_path(
            *(latitudes, longitudes, carrier_hz / 1e9, elevations, percent),
            D=1,  # only scintillation depends on the antenna
            include_gas=False,
            include_scintillation=False,
        )
    return np.asarray(loss.value, np.float64).reshape(elevation_deg.shape)
