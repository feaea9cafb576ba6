"""The weights v of given aims for the sum rate, by weighted MMSE (Shi et al., 2011).

    maximise sum of log(1 + SINR_k(v))   subject to   P_tx,l(v) <= P_max.

With each UE's MMSE receiver g_k and the weight w_k = 1 + SINR_k held fixed, that is the least
sum of w_k MSE_k, a convex quadratic in v. Satellites minimise it in turn, each with the multiplier
that keeps its limit, so no iteration lowers the sum rate. It ends at a local optimum.
"""

import numpy as np
from scipy import optimize

from leoopt.core.arrays import Bools, Complexes, Floats
from leoopt.model.channel_forms import EffectiveChannel
from leoopt.model.links import rate_at

_MAX_ITERATIONS, _TOLERANCE = 2000, 1e-7
# Each start gets this many iterations, and only the best goes on.
_N_STARTS, _TRIAL_ITERATIONS = 6, 60
_LIMIT_MARGIN = 1 - 1e-9


def best_wmmse(
    forms: EffectiveChannel, may_send: Bools, max_power_w: float, rng: np.random.Generator
) -> tuple[Complexes, list[float]]:
    """`wmmse` from maximum-ratio transmission, and from the same with random powers."""
    matched = forms.mean.conj().T * may_send
    shares = [1.0, *rng.random((_N_STARTS - 1, matched.shape[1])) ** 2]
    trials = (
        wmmse(forms, may_send, max_power_w, matched * own, _TRIAL_ITERATIONS) for own in shares
    )
    start, history = max(trials, key=lambda trial: trial[1][-1])
    weights, rest = _ascend(forms, may_send, max_power_w, start, _MAX_ITERATIONS)
    return weights, history + rest[1:]


def wmmse(
    forms: EffectiveChannel, may_send: Bools, max_power_w: float, start: Complexes, n_most: int
) -> tuple[Complexes, list[float]]:
    """The (n, K) weights, and the sum rate in nat/s/Hz at the start and after each iteration.

    `start` is scaled to each satellite's limit. Weights stay 0 outside `may_send`, (n, K).
    """
    loads_w = np.bincount(forms.satellite, (start.conj() * (forms.radiated @ start)).real.sum(1))
    scales = np.sqrt(_LIMIT_MARGIN * max_power_w / np.maximum(loads_w, 1e-300))
    return _ascend(forms, may_send, max_power_w, start * scales[forms.satellite, None], n_most)


def _ascend(
    forms: EffectiveChannel, may_send: Bools, max_power_w: float, start: Complexes, n_most: int
) -> tuple[Complexes, list[float]]:
    weights, history, blocks = start.copy(), list[float](), []
    for satellite in np.unique(forms.satellite):
        own = np.flatnonzero(forms.satellite == satellite)
        # In these coordinates the radiated power is the squared norm.
        values, vectors = np.linalg.eigh(forms.radiated[np.ix_(own, own)])
        kept = values > 1e-12 * values[-1]
        blocks.append((own, vectors[:, kept] / np.sqrt(values[kept])))
    while True:
        signal = np.einsum("kn,nk->k", forms.mean, weights)
        received = 1 + np.einsum("kmn,nm->k", forms.covariance, weights @ weights.conj().T).real
        unwanted = received - np.abs(signal) ** 2
        history.append(float(rate_at(np.abs(signal) ** 2 / unwanted).sum()))
        if len(history) > n_most or (history[1:] and history[-1] < history[-2] * (1 + _TOLERANCE)):
            return weights, history
        curvature = np.tensordot(np.abs(signal) ** 2 / (received * unwanted), forms.covariance, 1)
        wanted = forms.mean.conj().T * (signal / unwanted)
        for own, basis in blocks:
            weights[own] = 0
            pull = basis.conj().T @ ((wanted[own] - curvature[own] @ weights) * may_send[own])
            values, vectors = np.linalg.eigh(basis.conj().T @ curvature[np.ix_(own, own)] @ basis)
            pull, values = vectors.conj().T @ pull, np.maximum(values, 1e-14 * values[-1] + 1e-150)
            multiplier = _multiplier(values, np.sum(np.abs(pull) ** 2, axis=1), max_power_w)
            weights[own] = basis @ vectors @ (pull / (values + multiplier)[:, np.newaxis])


def _multiplier(values: Floats, pulls: Floats, max_power_w: float) -> float:
    """The least mu >= 0 at which the sum of pulls / (values + mu)^2 keeps the limit."""

    def excess(multiplier: float) -> float:
        return float(np.sum(pulls / (values + multiplier) ** 2) / (_LIMIT_MARGIN * max_power_w) - 1)

    if excess(0.0) <= 0:
        return 0.0
    most = 2 * np.sqrt(pulls.sum() / max_power_w)
    return float(optimize.brentq(excess, 0.0, most, xtol=1e-300, rtol=1e-13, maxiter=500))
