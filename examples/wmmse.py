"""A precoder of your own: weighted MMSE for the sum rate (Shi, Razaviyayn, Luo and He, 2011)."""

import numpy as np

import leoopt


def my_wmmse(problem: leoopt.Problem, *, iterations: int = 100) -> leoopt.Design:
    chains = leoopt.solve(problem.scenario, problem.system, "dd_g").plan.rf_chains
    aims = np.full((len(chains), problem.system.n_rf), -1)
    for own, counts in zip(aims, chains, strict=True):
        own[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
    channel = problem.effective_channel(aims)
    m, q, b = channel.mean, channel.covariance, channel.radiated
    may_send = problem.visible[channel.satellite]
    v = m.conj().T * may_send * np.sqrt(problem.system.max_power_w / b.trace()) / np.linalg.norm(m)
    for _ in range(iterations):
        signal = np.einsum("kn,nk->k", m, v)
        received = 1 + np.einsum("nu,knm,mu->k", v.conj(), q, v).real
        receiver, weight = signal / received, received / (received - abs(signal) ** 2)
        a = np.tensordot(weight * abs(receiver) ** 2, q, 1)
        for own in channel.satellite == np.unique(channel.satellite)[:, None]:
            v[own] = 0  # each satellite in turn, with the least multiplier that keeps its limit
            pull = (m.conj().T * weight * receiver - a @ v)[own] * may_send[own]
            a_own, b_own, low, high = a[own][:, own], b[own][:, own], 1e-12, 1e6
            while high > 1.001 * low:
                trial = np.linalg.solve(a_own + (middle := np.sqrt(low * high)) * b_own, pull)
                if np.vdot(trial, b_own @ trial).real > problem.system.max_power_w:
                    low = middle
                else:
                    high, v[own] = middle, trial
    weights = np.zeros((*aims.shape, len(m)), complex)
    weights[aims >= 0] = v
    return leoopt.Design(aims, weights)
