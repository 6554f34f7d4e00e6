"""How a study chooses its points: TPE, CMA-ES or at random, seeded trial by trial, and a local polish."""

import copy
import hashlib
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from baselines.controller import Range
from fbc_envs.errors import nearest, whole_number
from fbc_envs.runtime.records import Array

SAMPLERS = ("tpe", "cmaes", "random")
_CMA_SPREAD = 1 / 6


def place(span: Range, value: float) -> float:
    """Where a value lies in its range, from 0 to 1, on the range's own scale."""
    scale: Callable[[float], float] = math.log if span.log else float
    return (scale(value) - scale(span.low)) / (scale(span.high) - scale(span.low))


def places(space: Mapping[str, Range], point: Mapping[str, float]) -> Array:
    """`place` for every setting."""
    return np.array([place(span, point[name]) for name, span in space.items()])


def point_at(space: Mapping[str, Range], where: Array) -> dict[str, float]:
    """The inverse of `places`, to eight digits."""
    point = {}
    for (name, span), at in zip(space.items(), where, strict=True):
        value = span.low * (span.high / span.low) ** at if span.log else span.low + (span.high - span.low) * at
        value = min(max(float(f"{value:.8g}"), span.low), span.high)
        point[name] = round(value) if span.integer else value
    return point


def population(space: Mapping[str, Range]) -> int:
    """The trials in a generation of CMA-ES: Hansen's default."""
    return 4 + math.floor(3 * math.log(len(space)))


def merit(trial: FrozenTrial) -> tuple[float, float]:
    """Sorts completed trials: those within the limits by value, then the rest by their excess."""
    return sum(max(excess, 0.0) for excess in trial.constraints.values()), trial.values[0]


class Sampler(optuna.samplers.BaseSampler):
    """A trial's point follows from the seed, the trial's number and the trials so far.

    So workers never share a random stream, and a study that is stopped and resumed equals one that ran through.
    """

    def __init__(self, name: str, seed: int, space: Mapping[str, Range]) -> None:
        if name not in SAMPLERS:
            raise nearest("sampler", name, SAMPLERS)
        self._name, self._seed, self._space = name, whole_number("seed", seed, 0), space
        self._replayed = threading.local()

    def _seed_of(self, *labels: object) -> int:
        return int.from_bytes(hashlib.sha256(repr((self._seed, *labels)).encode()).digest()[:4], "little")

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {
            name: IntDistribution(int(span.low), int(span.high), span.log)
            if span.integer
            else FloatDistribution(span.low, span.high, span.log)
            for name, span in self._space.items()
        }

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        seed = self._seed_of(trial.number)
        if self._name == "tpe":
            return optuna.samplers.TPESampler(seed=seed, multivariate=True).sample_relative(study, trial, search_space)
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]) if self._name == "cmaes" else []
        done = [trial for trial in done if trial.distributions == search_space]  # `add_trial` may have added others.
        if not done:
            return {}
        strategy = copy.deepcopy(self._strategy(done))
        strategy.reseed_rng(seed)
        return point_at(self._space, strategy.ask())

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        sampler = optuna.samplers.RandomSampler(self._seed_of(trial.number, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _strategy(self, done: list[FrozenTrial]) -> Any:
        """CMA-ES from the first trial, after every full generation of the rest.

        Optuna's own sampler unpickles this state from the storage, so a study from elsewhere could run code, and it
        ignores constraints. Here the state is rebuilt from the trials, which enter by their rank in `merit`.
        """
        import cmaes

        def where(trial: FrozenTrial) -> Array:
            return places(self._space, trial.params)

        def start(trial: FrozenTrial) -> Any:
            bounds = np.tile([0.0, 1.0], (len(self._space), 1))
            return cmaes.CMA(where(trial), _CMA_SPREAD, bounds, population_size=population(self._space))

        numbers = [trial.number for trial in done]
        told, strategy = getattr(self._replayed, "state", ([], None))
        if strategy is None or numbers[: len(told)] != told:
            told, strategy = numbers[:1], start(done[0])
        while len(generation := done[len(told) : len(told) + strategy.population_size]) == strategy.population_size:
            ranked = enumerate(sorted(generation, key=merit))
            strategy.tell([(where(trial), float(rank)) for rank, trial in ranked])
            told = numbers[: len(told) + len(generation)]
            if np.ptp([where(trial) for trial in generation], axis=0).max() < 1e-6:
                strategy = start(min(done[: len(told)], key=merit))
        self._replayed.state = told, strategy
        return strategy


def polish(
    space: Mapping[str, Range], best: FrozenTrial, trials: int, run: Callable[[dict[str, float]], FrozenTrial]
) -> None:
    """Go downhill from `best` with COBYQA, a trust-region method, until it converges or has `run` that many trials.

    Whole-number settings stay as they are.
    """
    from scipy.optimize import minimize

    free = {name: span for name, span in space.items() if not span.integer}
    size = abs(best.values[0]) or 1.0

    def height(where: Array) -> float:
        # Like a logarithm, this keeps an unstable loop's cost from swamping the quadratic model.
        return math.asinh(run({**best.params, **point_at(free, where)}).values[0] / size)

    if free:
        start = places(free, best.params)
        options = {"maxfev": trials, "initial_tr_radius": 0.1, "final_tr_radius": 1e-4}
        minimize(height, start, method="COBYQA", bounds=[(0.0, 1.0)] * len(free), options=options)
