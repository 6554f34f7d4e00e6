"""How a study chooses its points: a built-in sampler that is seeded trial by trial, a user's, or a local polish."""

import contextlib
import copy
import hashlib
import importlib.util
import inspect
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from baselines.controller import Range
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.runtime.records import Array
from fbc_envs.user_code import guarded, is_code, load_object

SAMPLERS = ("tpe", "cmaes", "gp", "qmc", "random")
SamplerChoice = str | BaseSampler | Callable[..., BaseSampler]
"""A name in `SAMPLERS`, an Optuna sampler, a class or function that makes one, or `FILE.py:NAME` for any of those."""
_CMA_SPREAD = 1 / 6
_GP_RANGE = 1000.0
"""A Gaussian process sees a cost as at most this many times the least."""


def place(span: Range, value: float) -> float:
    """Where a value lies in its range, from 0 to 1, on the range's own scale."""
    scale: Callable[[float], float] = math.log if span.log else float
    return (scale(value) - scale(span.low)) / (scale(span.high) - scale(span.low))


def places(space: Mapping[str, Range], point: Mapping[str, float]) -> Array:
    """`place` for every setting."""
    return np.array([place(span, point[name]) for name, span in space.items()])


def point_at(space: Mapping[str, Range], where: Iterable[float], digits: int = 8) -> dict[str, float]:
    """The inverse of `places`, rounded to `digits` significant digits."""
    point = {}
    for (name, span), at in zip(space.items(), where, strict=True):
        value = span.low * (span.high / span.low) ** at if span.log else span.low + (span.high - span.low) * at
        value = min(max(float(f"{value:.{digits}g}"), span.low), span.high)
        point[name] = round(value) if span.integer else value
    return point


def population(space: Mapping[str, Range]) -> int:
    """The trials in a generation of CMA-ES: Hansen's default."""
    return 4 + math.floor(3 * math.log(len(space)))


def merit(trial: FrozenTrial) -> tuple[float, float]:
    """Sorts completed trials: those within the limits by value, then the rest by their excess."""
    return sum(max(excess, 0.0) for excess in trial.constraints.values()), trial.values[0]


def distributions(space: Mapping[str, Range]) -> dict[str, BaseDistribution]:
    """A search space in Optuna's terms."""
    return {
        name: IntDistribution(int(span.low), int(span.high), span.log)
        if span.integer
        else FloatDistribution(span.low, span.high, span.log)
        for name, span in space.items()
    }


def is_built_in(choice: SamplerChoice) -> bool:
    """Whether the choice is a bare name."""
    return isinstance(choice, str) and not is_code(choice)


def sampler_name(choice: SamplerChoice) -> str:
    """What tables and records call a sampler: its name, or that of its class or function."""
    if isinstance(choice, str):
        return choice.rpartition(":")[2]
    return str(getattr(choice, "__name__", type(choice).__name__))


def made_sampler(choice: SamplerChoice, seed: int, space: Mapping[str, Range], costs: bool = False) -> BaseSampler:
    """The chosen sampler. A class or function gets `seed` if it takes one, and an object is given back as it is.

    `costs` says that the study's values are costs, which span orders of magnitude, and not their logarithms.
    """
    if is_built_in(choice):
        return Sampler(str(choice), seed, space, costs)
    found = load_object(choice) if isinstance(choice, str) else choice
    if callable(found) and not isinstance(found, BaseSampler):
        with guarded(f"the sampler {sampler_name(choice)} cannot be made"):
            found = found(seed=seed) if takes_seed(found) else found()
    if not isinstance(found, BaseSampler):
        raise InputError(
            f"a sampler is one of {', '.join(SAMPLERS)}, an optuna.samplers.BaseSampler, or a class or function that "
            f"makes one; {sampler_name(choice)} gives a {type(found).__name__}"
        )
    return found


def takes_seed(maker: Any) -> bool:
    """Whether this is a class or function with an argument `seed`."""
    try:
        return not isinstance(maker, BaseSampler) and "seed" in inspect.signature(maker).parameters
    except (TypeError, ValueError):  # It is not callable, or is built in.
        return False


class Sampler(BaseSampler):
    """A trial's point follows from the seed, the trial's number and the trials so far.

    So workers never share a random stream, and a study that is stopped and resumed equals one that ran through.
    """

    def __init__(self, name: str, seed: int, space: Mapping[str, Range], costs: bool = False) -> None:
        if name not in SAMPLERS:
            raise nearest("sampler", name, SAMPLERS)
        if name == "gp" and importlib.util.find_spec("torch") is None:
            raise InputError("Optuna's Gaussian process needs PyTorch; run: pip install torch greenlet")
        self._name, self._seed, self._space = name, whole_number("seed", seed, 0), space
        self._costs, self._replayed = costs, threading.local()

    def _seed_of(self, *labels: object) -> int:
        return int.from_bytes(hashlib.sha256(repr((self._seed, *labels)).encode()).digest()[:4], "little")

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return distributions(self._space)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        seed = self._seed_of(trial.number)
        if self._name == "tpe":
            return optuna.samplers.TPESampler(seed=seed, multivariate=True).sample_relative(study, trial, search_space)
        if self._name == "qmc":
            return point_at(self._space, self._sobol_point(trial.number))
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]) if self._name != "random" else []
        done = [trial for trial in done if trial.distributions == search_space]  # `add_trial` may have added others.
        if not done:
            return {}
        if self._name == "gp":
            shown = _modelled(done, self._costs)
            shown.ask()
            asking = shown.get_trials(deepcopy=False)[-1]
            return optuna.samplers.GPSampler(seed=seed).sample_relative(shown, asking, search_space)
        strategy = copy.deepcopy(self._strategy(done))
        strategy.reseed_rng(seed)
        return point_at(self._space, strategy.ask())

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        sampler = optuna.samplers.RandomSampler(self._seed_of(trial.number, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _sobol_point(self, number: int) -> Array:
        """The scrambled Sobol' sequence begins with trial 1, since trial 0 is the start."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(self._space), rng=self._seed_of("qmc"))
        return (sequence.fast_forward(number - 1) if number > 1 else sequence).random()[0]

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


def _modelled(done: list[FrozenTrial], costs: bool) -> optuna.Study:
    """The trials as a Gaussian process is to see them. A diverged loop's cost would flatten all others in its model."""
    values = np.array([trial.values for trial in done])
    if costs:
        least = np.where(values != 0, np.abs(values), np.inf).min(axis=0)
        # This is a logarithm that also takes a travel of zero, or a negative cost.
        values = np.arcsinh(10 * np.minimum(values / least, _GP_RANGE))
    with quiet():
        study = optuna.create_study(directions=["minimize"] * values.shape[1])
    for trial, shown in zip(done, values.tolist(), strict=True):
        excesses = {name: math.asinh(excess) if costs else excess for name, excess in trial.constraints.items()}
        study.add_trial(
            optuna.trial.create_trial(
                params=trial.params, distributions=trial.distributions, values=shown, constraints=excesses
            )
        )
    return study


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep Optuna's remarks off standard error, without changing them for the caller's own studies."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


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
