"""The sum rate, fairness and the rate per watt, against another optimiser and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import leoopt
from examples.wmmse import my_wmmse
from leoopt.model.goal import OBJECTIVES, UTILITIES
from leoopt.model.network import Network
from leoopt.model.precoding import as_design
from leoopt.power.shares import fairest_rates
from leoopt.power.wmmse import wmmse
from leoopt.search.assignment import greedy_links

QUICK = {"n_samples": 300, "max_iterations": 3}


def crowded(seed, objective, n_satellites=3, n_ues=5):
    """UEs so close that they interfere and share satellites, and limits that often bind."""
    rng = np.random.default_rng(seed)
    system = leoopt.System(
        architecture=str(rng.choice(["fc", "pc"])),
        n_x=8,
        n_y=8,
        n_rf=3,
        max_power_dbm=rng.choice([15, 25, 40]),
        noise_dbm=-115,
        dac_bits=int(rng.choice([2, 6])),
        precoder=str(rng.choice(["zf", "mrt", "rzf"])),
        phase_variance=rng.choice([0, 0.2]),
    )
    size = {"n_satellites": n_satellites, "n_ues": n_ues, "side_km": 250}
    scenario = leoopt.random_scenario(seed=seed, **size)
    problem = leoopt.Problem(scenario, system, goal={"objective": objective})
    return problem, greedy_links(Network(scenario, system))


def sinrs(forms, v):
    signal = np.abs(np.einsum("kn,nk->k", forms.mean, v)) ** 2
    return signal / (1 + np.einsum("nu,knm,mu->k", v.conj(), forms.covariance, v).real - signal)


def by_slsqp(problem, aims, weights_of, size, low, n_starts):
    """The best that SciPy finds, on the effective channel, which a test holds to `evaluate`."""
    forms, limit_w = problem.effective_channel(aims), problem.system.max_power_w
    idle = problem.evaluate(leoopt.Design(aims, np.zeros((*aims.shape, len(forms.mean)))))

    def loads(x):
        v = weights_of(x) * np.sqrt(limit_w)
        by_chain = (v.conj() * (forms.radiated @ v)).real.sum(axis=1)
        return np.bincount(forms.satellite, by_chain) / limit_w

    def value(x):
        rates = np.log2(1 + sinrs(forms, weights_of(x) * np.sqrt(limit_w)))
        power_w = idle.total_power_w + limit_w * loads(x).sum() / problem.system.pa_efficiency
        fair = np.exp(np.log(rates + 1e-30).mean())
        figures = rates.sum(), fair, rates.sum() / power_w
        return figures[UTILITIES.index(problem.goal.objective)]

    rng, best = np.random.default_rng(1), 0
    for _ in range(n_starts):
        x = rng.uniform(max(low, -1), 1, size)
        x *= rng.uniform(0.2, 1) / np.sqrt(loads(x).max())
        x = optimize.minimize(
            lambda x: -np.log(value(x) + 1e-30),
            x,
            method="SLSQP",
            bounds=[(low, None)] * size,
            constraints={"type": "ineq", "fun": lambda x: 1 - loads(x)},
        ).x
        best = max(best, value(x / np.sqrt(max(loads(x).max(), 1))))
    return best


def figure(problem, plan):
    return getattr(problem.evaluate(plan), OBJECTIVES[problem.goal.objective].metric)


def power_ratio(seed, objective, n_starts=6):
    problem, chains = crowded(seed, objective)
    unit = as_design(Network(problem.scenario, problem.system), leoopt.Plan(chains, chains > 0))
    assert (chains > 0).sum(axis=0).max() > 1

    def weights_of(x):
        amplitudes = np.zeros(chains.shape)
        amplitudes[chains > 0] = x
        return (unit.weights * amplitudes[:, None])[unit.aims >= 0]

    theirs = by_slsqp(problem, unit.aims, weights_of, np.count_nonzero(chains), 0, n_starts)
    return figure(problem, problem.best_power(chains)) / theirs


def weights_ratio(seed, objective, n_starts=2, scheme=None):
    problem, chains = crowded(seed, objective, 2, 3)
    aims = as_design(
        Network(problem.scenario, problem.system), leoopt.Plan(chains, 0 * chains)
    ).aims
    free = problem.visible[np.nonzero(aims >= 0)[0]]

    def weights_of(x):
        v = np.zeros(free.shape, complex)
        v[free] = (x[::2] + 1j * x[1::2]) / 8
        return v

    plan = leoopt.solve(problem.scenario, problem.system, scheme).plan if scheme else None
    theirs = by_slsqp(problem, aims, weights_of, 2 * free.sum(), -np.inf, n_starts)
    return figure(problem, plan or problem.best_weights(aims)) / theirs


@pytest.mark.parametrize("objective", UTILITIES)
@pytest.mark.parametrize("seed", range(4))
def test_powers_reach_what_another_optimiser_does_from_many_starts(seed, objective):
    assert 0.99 <= power_ratio(seed, objective) < 1.1


@pytest.mark.parametrize(
    ("objective", "scheme"), [*((name, None) for name in UTILITIES), ("sum_rate", "wmmse")]
)
@pytest.mark.parametrize("seed", range(2))
def test_so_do_weights(seed, objective, scheme):
    assert 0.99 <= weights_ratio(seed, objective, scheme=scheme) < 1.1


@pytest.mark.parametrize("architecture", ["fc", "pc", "digital"])
def test_the_effective_channel_gives_the_rates_and_powers_of_any_weights(architecture):
    system = {"architecture": architecture, "dac_bits": 2, "phase_variance": 0.3}
    problem = leoopt.Problem(leoopt.random_scenario(n_ues=5, side_km=200), system)
    rng, aims = np.random.default_rng(0), np.array([[0, -1, 3, 3], *[[-1] * 4] * 3, [1, 2, 4, 0]])
    forms, weights = problem.effective_channel(aims), np.zeros((5, 4, 5), complex)
    weights[aims >= 0] = v = 0.01 * (rng.normal(size=(7, 5)) + 1j * rng.normal(size=(7, 5)))
    figures = problem.evaluate(leoopt.Design(aims, weights))
    assert np.log2(1 + sinrs(forms, v)) == pytest.approx(figures.rates, rel=1e-9)
    assert np.trace(v.conj().T @ forms.radiated @ v) == pytest.approx(figures.tx_power_w)


def test_the_array_response_has_the_sign_and_scale_of_its_description():
    system = {"architecture": "digital", "dac_bits": 24, "n_x": 3, "n_y": 2}
    problem = leoopt.Problem(leoopt.random_scenario(n_satellites=1, n_ues=2, side_km=200), system)
    k, gain = 10 ** (problem.rician_k_db[0] / 10), 10 ** (problem.gain_db[0] / 10)
    steady = np.sqrt(gain * k / (k + 1) / problem.system.noise_w)
    responses, forms = problem.array_response[0], problem.effective_channel([[1, -1, -1, -1]])
    assert forms.mean[:, 0] == pytest.approx(steady * (responses.conj() @ responses[1]))
    assert np.abs(responses) == pytest.approx(1) and responses[:, 0] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_no_iteration_of_wmmse_lowers_the_sum_rate(seed):
    problem, _ = crowded(seed, "sum_rate")
    result = leoopt.solve(problem.scenario, problem.system, "wmmse")
    history = [entry.best for entry in result.trace]
    assert np.diff(history).min() > -1e-8 and history[-1] > history[0]
    assert history[-1] == pytest.approx(result.sum_rate)


# Without fading or DAC noise, only the noise and the other streams are left.
IDEAL = {"dac_bits": 24, "rician_k_db": 60, "max_power_dbm": 20}


def test_one_ue_gets_maximum_ratio_transmission():
    scenario = leoopt.random_scenario(n_satellites=1, n_ues=1, side_km=200)
    problem = leoopt.Problem(
        scenario, IDEAL | {"architecture": "pc"}, goal={"objective": "sum_rate"}
    )
    forms, aims = problem.effective_channel([[0] * 4]), np.zeros((1, 4), int)
    found = wmmse(forms, np.ones((4, 1), bool), 0.1, np.array([[1], [1j], [0], [2]]), 500)[0]
    for v in (found, problem.best_weights(aims).weights[0]):
        matched = np.linalg.norm(forms.mean) * np.linalg.norm(v)
        assert np.abs(forms.mean @ v).item() == pytest.approx(matched, rel=1e-6)
        assert np.vdot(v, forms.radiated @ v).real == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("scheme", ["dd_g", "wmmse", my_wmmse])
def test_ues_that_do_not_interfere_get_water_filling(scheme):
    # A line of four elements has orthogonal beams where the sine off nadir is -0.5, 0 and 0.5.
    sines, gain_db = np.array([-0.5, 0, 0.5]), np.array([[-125.0, -131, -150]])
    ues = np.column_stack([6.871e6 - 5.5e5 * np.sqrt(1 - sines**2), 5.5e5 * sines, 0 * sines])
    scenario = leoopt.Scenario([[6.871e6, 0, 0]], [[0, 7e3, 0]], ues, [1] * 3, gain_db=gain_db)
    system = IDEAL | {"architecture": "digital", "n_x": 4, "n_y": 1, "n_rf": 3}
    result = leoopt.solve(scenario, system, scheme, goal={"objective": "sum_rate"})
    floors_w = 1e-14 / (4 * 10 ** (gain_db[0] / 10))
    level_w = optimize.brentq(lambda w: np.maximum(w - floors_w, 0).sum() - 0.1, 0, 10)
    assert result.plan.power_w[0] == pytest.approx(np.maximum(level_w - floors_w, 0), abs=5e-4)
    assert floors_w[2] > level_w


def test_the_example_reaches_the_built_in_scheme_on_the_same_aims():
    scenario = leoopt.random_scenario(n_satellites=2, n_ues=4)
    problem = leoopt.Problem(scenario, goal={"objective": "sum_rate"})
    design = my_wmmse(problem)
    assert figure(problem, design) > 0.97 * figure(problem, problem.best_weights(design.aims))


@pytest.mark.parametrize("objective", UTILITIES)
def test_the_searches_find_the_best_chains_and_codesign_does_no_worse(objective):
    scenario = leoopt.random_scenario(n_satellites=2, n_ues=3, side_km=200)
    system, goal = {"n_rf": 2, "max_power_dbm": 25}, {"objective": objective}
    every = np.array(list(itertools.product([0, 1], repeat=6))).reshape(-1, 2, 3)
    best = leoopt.Problem(scenario, system, goal=goal).score(every, exact=True).max()
    found = {
        scheme: getattr(
            leoopt.solve(scenario, system, scheme, goal=goal, ce=QUICK),
            OBJECTIVES[objective].metric,
        )
        for scheme in ("fast", "refined", "codesign")
    }
    assert (found["fast"], found["refined"]) == pytest.approx((best, best), rel=1e-3)
    assert found["codesign"] >= found["refined"]


def test_the_fairest_shares_equal_those_of_another_optimiser():
    rates = np.random.default_rng(0).random((6, 4)) ** 3
    found = optimize.minimize(
        lambda shares: -np.log(shares @ rates).sum(),
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    assert np.log(fairest_rates(rates)).sum() == pytest.approx(-found.fun, abs=1e-3)


@pytest.mark.parametrize("frame_slots", [None, 24])
def test_hopping_is_fairer_than_taking_turns(frame_slots):
    scenario = leoopt.random_scenario(n_satellites=2, n_ues=7)
    system = {"n_rf": 2, "frame_slots": frame_slots}
    goal = {"objective": "fairness", "unserved": "share"}
    hopping, turns = (leoopt.solve(scenario, system, s, goal=goal) for s in ("hopping", "fast"))
    assert hopping.geometric_mean_rate > 1.005 * turns.geometric_mean_rate
    assert hopping.geometric_mean_rate == pytest.approx(np.prod(hopping.rates) ** (1 / 7))
    # Groups that share no UE are fairest with the same time for each UE.
    sizes = [plan.linked.any(axis=0).sum() / 7 for plan in turns.plan.plans]
    assert turns.plan.shares == pytest.approx(sizes, abs=0.05 if frame_slots else 1e-3)


@pytest.mark.parametrize(
    ("scheme", "system", "goal", "message"),
    [
        ("fast", {}, {"objective": "fairness", "min_service": 1}, "cannot keep a floor"),
        ("exhaustive", {}, {"objective": "sum_rate"}, "proves bounds only"),
        ("hopping", {}, {"objective": "sum_rate"}, "Use goal.objective=fairness"),
        ("dd_g", {}, {"objective": "sum_rate_per_watt", "unserved": "share"}, "whole frame"),
        ("codesign", {"architecture": "digital"}, {}, "is for hybrid arrays"),
    ],
)
def test_what_cannot_be_supported_is_refused(scheme, system, goal, message):
    with pytest.raises(leoopt.InputError, match=message):
        leoopt.solve(leoopt.random_scenario(), system, scheme, goal=goal)
