"""`leoopt.Problem`: what a user's scheme is given. Its methods load numba when first called."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from leoopt.core.arrays import Bools, Complexes, Floats, Ints, frozen_copy
from leoopt.core.design import Design, checked_aims
from leoopt.core.errors import InputError
from leoopt.core.limits import check_size
from leoopt.core.options import DEPLOYMENT, SEED
from leoopt.core.plan import Plan
from leoopt.core.randomness import Stream, generator
from leoopt.core.schedule import AnyPlan, Schedule, checked_slots
from leoopt.core.settings import Given
from leoopt.core.system import System
from leoopt.instance import Instance
from leoopt.model.channel_forms import EffectiveChannel, effective_channel
from leoopt.model.constraints import check_chains, check_design, check_served
from leoopt.model.evaluate import Evaluation, evaluate_checked
from leoopt.model.goal import Goal
from leoopt.scenario.base import Scenario

if TYPE_CHECKING:
    from leoopt.compiled.chains import ChainGains
    from leoopt.scheme.own.batch import ChainScorer


class Problem:
    """One deployment of L satellites and K UEs, with the tools to design a plan for it.

    `solve` and `sweep` make one for each run. Make your own to try out a scheme by hand.

    >>> problem = leoopt.Problem(leoopt.random_scenario(n_satellites=2, n_ues=3))
    >>> problem.visible.tolist()
    [[True, False, False], [True, True, True]]

    Parameters
    ----------
    scenario, system, goal : as for `solve`. No channel or handover rule is applied to the scenario
    seed, deployment : fix the random numbers of `rng`
    """

    def __init__(
        self,
        scenario: Scenario,
        system: System | Given = None,
        *,
        seed: int = 0,
        deployment: int = 0,
        goal: Goal | Given = None,
    ) -> None:
        # Copies, so that nothing a scheme does to them reaches the evaluator or the next run.
        self._inner = inner = Instance(
            replace(scenario.assumed or scenario),
            replace(System.of(system)),
            SEED.check_int("seed", seed),
            DEPLOYMENT.check_int("deployment", deployment),
            goal=replace(Goal.of(goal)),
        )
        check_size(scenario.n_satellites, scenario.n_ues, inner.system, inner.ce)
        self._power_s = 0.0

    def __repr__(self) -> str:
        return f"<Problem of {self.scenario!r} and {self.system!r}>"

    @property
    def scenario(self) -> Scenario:
        """Where the satellites and UEs are, and what each UE demands."""
        return self._inner.scenario

    @property
    def system(self) -> System:
        """The satellites' hardware."""
        return self._inner.system

    @property
    def goal(self) -> Goal:
        """The `goal` config keys."""
        return self._inner.goal

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed and the deployment alone."""
        return generator(Stream.OWN_SCHEME, self._inner.seed, self._inner.deployment)

    @cached_property
    def visible(self) -> Bools:
        """(L, K): the links that a plan may use."""
        return frozen_copy(self._inner.network.allowed, np.bool_)

    @cached_property
    def gain_db(self) -> Floats:
        """(L, K): each path's mean gain from one array element; minus infinity if it has none."""
        with np.errstate(divide="ignore"):
            return frozen_copy(10 * np.log10(self._inner.network.path_gain), np.float64)

    @cached_property
    def rician_k_db(self) -> Floats:
        """(L, K): each path's Rician K-factor; minus infinity if it is blocked."""
        with np.errstate(divide="ignore"):
            return frozen_copy(10 * np.log10(self._inner.network.rician_k), np.float64)

    @cached_property
    def array_response(self) -> Complexes:
        """(L, K, N): each path's array response a, whose entries have a magnitude of 1.

        The elements are numbered with x outer and y inner, and element 0 has the phase 0. A signal
        x on the elements reaches the UE as `a.conj() @ x`, times the amplitude of the path.
        """
        return frozen_copy(self._inner.network.responses, np.complex128)

    def evaluate(self, plan: AnyPlan) -> Evaluation:
        """The figures of any `plan`. Raises `InputError` if it breaks a constraint.

        >>> plan = leoopt.Plan([[1, 0, 0], [0, 1, 1]], [[0.1, 0, 0], [0, 0.1, 0.5]])
        >>> problem.evaluate(plan).rates.round(1)
        array([2.3, 2.3, 3.5])
        """
        return evaluate_checked(self._inner.network, plan)

    def best_power(self, rf_chains: ArrayLike) -> Plan:
        """The plan with these (L, K) `rf_chains` and their exact best powers for the goal.

        Raises `InputError` if the chains break a constraint, or leave a UE unserved.

        >>> problem.best_power([[1, 0, 0], [0, 1, 1]]).power_w.round(2).tolist()
        [[0.13, 0.0, 0.0], [0.0, 0.1, 0.44]]
        """
        from leoopt.scheme.stages import Selection, exact_power
        from leoopt.scheme.timing import timed

        silent = Plan(np.asarray(rf_chains), np.zeros(np.shape(rf_chains)))
        check_chains(self._inner.network, silent.rf_chains)
        check_served(self.scenario, silent)
        selection = Selection(silent.rf_chains, silent.power_w)
        allocation, seconds = timed(lambda: exact_power(self._inner, selection))
        self._power_s += seconds
        return Plan(silent.rf_chains, allocation.power_w)

    def best_weights(self, aims: ArrayLike) -> Design:
        """The design with these (L, N_RF) `aims` and their best baseband weights for the goal.

        An aim is a UE's index, or -1 for a chain that is off. Raises `InputError` if an aim is not
        visible, or no active chain can reach some UE.

        >>> problem.best_weights([[0, -1, -1, -1], [1, 2, -1, -1]]).weights.shape
        (2, 4, 3)
        """
        from leoopt.scheme.stages import exact_weights
        from leoopt.scheme.timing import timed

        checked = self._checked(aims)
        design, seconds = timed(lambda: exact_weights(self._inner, self._chain_gains, checked))
        self._power_s += seconds
        if design is None:
            raise InputError(
                f"aims is {checked.tolist()}, but must reach every UE: each needs a chain that "
                "is on, on a satellite that sees it."
            )
        return design

    def effective_channel(self, aims: ArrayLike) -> EffectiveChannel:
        """The channel from the baseband of (L, N_RF) `aims` to the UEs, for your own precoder.

        It has `mean`, (K, n), `covariance`, (K, n, n), and `radiated`, (n, n), over the n chains
        `aims[aims >= 0]`, and the `satellite` of each. Gains are divided by the noise. With the
        weights v, (n, K), UE k's SINR is S / (T - S), where S is `abs(mean[k] @ v[:, k]) ** 2` and
        T is 1 plus the trace of `v.conj().T @ covariance[k] @ v`. The trace of the same form in
        `radiated` is the power in watts. A `Design` takes v as `weights[aims >= 0] = v`.

        >>> problem.effective_channel([[0, -1, -1, -1], [1, -1, -1, -1]]).covariance.shape
        (3, 2, 2)
        """
        return effective_channel(self._inner.network, self._checked(aims))

    def _checked(self, aims: ArrayLike) -> Ints:
        shape = self.scenario.n_satellites, self.system.n_rf, self.scenario.n_ues
        silent = Design(checked_aims(aims, *shape), np.zeros(shape, dtype=np.complex128))
        check_design(self._inner.network, silent)
        return silent.aims

    def best_shares(self, plans: Sequence[Plan | Design]) -> Schedule:
        """The best schedule for the goal, with `plans` as its slots. Their powers stay as they are.

        Raises `InputError` if a slot breaks a constraint, or no slot serves some UE.

        >>> first = leoopt.Plan([[1, 0, 0], [0, 1, 0]], [[0.5, 0, 0], [0, 0.5, 0]])
        >>> second = leoopt.Plan([[0, 0, 0], [0, 0, 1]], [[0, 0, 0], [0, 0, 1.0]])
        >>> problem.best_shares([first, second]).shares.round(2)
        array([0.45, 0.55])
        """
        from leoopt.scheme.timing import timed
        from leoopt.scheme.turns import shares_for_goal

        slots, inner = checked_slots(plans), self._inner
        check_served(self.scenario, Schedule(np.full(len(slots), 1 / len(slots)), slots))
        schedule, seconds = timed(lambda: shares_for_goal(inner, slots))
        self._power_s += seconds
        return schedule

    def score(self, rf_chains: ArrayLike, *, exact: bool = False, floor: float = 0.0) -> Floats:
        """The energy efficiency in 1/W of each of many choices of chains.

        Chains that leave n UEs unserved score -n, and those that the hardware cannot carry out
        score minus infinity. Arrays of `int8` are the quickest.

        >>> problem.score([[[1, 0, 0], [0, 1, 1]], [[1, 0, 0], [0, 0, 0]]]).round(3)
        array([ 0.082, -2.   ])

        Parameters
        ----------
        rf_chains : (..., L, K), the chains of each link. The scores have the shape (...)
        exact : score at the powers of `best_power`, and not at the best common power, as
            the paper's search does. It takes about twenty times as long. Only this follows the
            goal: chains that miss its floor score 1e-30 times their service, as do all where the
            goal is service. A goal such as the sum rate gives its own figure, and is slower still
        floor : in 1/W; saves time on chains that cannot reach it. They score between their own
            efficiency and `floor`
        """
        chains, shape = np.asarray(rf_chains), self.visible.shape
        if chains.shape[-2:] != shape or chains.dtype.kind not in "biuf":
            raise InputError(
                f"rf_chains has shape {chains.shape} and type {chains.dtype}, but must be numbers "
                f"of shape (n, {shape[0]}, {shape[1]}): n choices, each satellites by UEs."
            )
        choices, by_plan = chains.reshape(-1, *shape), exact and self.goal.utility is not None
        scores = self._scorer.scores(
            choices, exact and not by_plan, max(0.0, floor) * (not by_plan)
        )
        for index in np.flatnonzero(scores > 0) if by_plan else ():
            scores[index] = self.goal.merit(self.evaluate(self.best_power(choices[index])))[1]
        return scores.reshape(chains.shape[:-2])[()]

    @cached_property
    def _chain_gains(self) -> "ChainGains":
        from leoopt.compiled.chains import chain_gains

        return chain_gains(self._inner.network)

    @cached_property
    def _scorer(self) -> "ChainScorer":
        from leoopt.scheme.own.batch import ChainScorer

        return ChainScorer(self._inner)


def use_every_tool(problem: Instance) -> None:
    """A scheme's warm-up, whatever it will call."""
    from leoopt.search.cover import find_cover

    tools = Problem(problem.scenario, problem.system)
    chains = find_cover(problem.network)
    tools.best_power(chains)
    tools.score(chains)
    tools.score(chains.astype(np.int8), exact=True)
