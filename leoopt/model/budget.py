"""Each link's budget in dB, from the power that is sent to the power over the noise."""

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.schedule import AnyPlan, Schedule
from leoopt.model.links import link_gains
from leoopt.model.network import Network
from leoopt.model.precoding import transmission
from leoopt.propagation.base import Paths


def link_budgets(
    network: Network, paths: Paths, plan: AnyPlan
) -> dict[tuple[int, int], dict[str, float]]:
    """The lines of each (satellite, UE) link. Those down to `received` add up to it.

    A link of a schedule has those of its longest slot.
    """
    if isinstance(plan, Schedule):
        slots = (link_budgets(network, paths, plan.plans[slot]) for slot in np.argsort(plan.shares))
        found = {link: lines for slot in slots for link, lines in slot.items()}
        return dict(sorted(found.items(), key=lambda item: item[0][::-1]))
    precoders, power_w = transmission(network, plan)
    gains = link_gains(network, precoders)
    ends, noise_dbm = (gains.satellite, gains.ue), network.system.noise_dbm
    steady = np.abs(gains.mean[np.arange(len(gains.ue)), gains.ue]) ** 2 * network.system.noise_w
    lines = {
        "sent (dBm)": _decibels(power_w[ends]) + 30,
        "array gain of the precoder": _decibels(steady / network.mean_gain[ends]),
        **{name: term_db[ends] for name, term_db in paths.terms_db.items()},
    }
    received_dbm = np.sum(list(lines.values()), axis=0)
    lines |= {
        "received (dBm)": received_dbm,
        "noise (dBm)": np.full_like(received_dbm, noise_dbm),
        "received over noise": received_dbm - noise_dbm,
        "Rician K": paths.rician_k_db[ends],
        "steady part over noise": _decibels(steady * power_w[ends]) + 30 - noise_dbm,
    }
    links = zip(gains.satellite.tolist(), gains.ue.tolist(), strict=True)
    return {
        link: {name: float(values[index]) for name, values in lines.items()}
        for index, link in enumerate(links)
    }


def _decibels(ratio: Floats) -> Floats:
    with np.errstate(divide="ignore"):  # a link's best power can be zero
        return 10 * np.log10(ratio)
