"""A tuning problem as optimisers expect one: a function of an Optuna trial, of named settings, or of a vector."""

import itertools
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import BaseTrial

from baselines.controller import Controller
from fbc_envs.errors import InputError, whole_number
from fbc_envs.policies.evaluation import MAX_EPISODES
from fbc_envs.runtime.records import Array
from tuning.studies.objective import suggest
from tuning.studies.samplers import distributions, point_at
from tuning.suite.definition import ProblemName, objective_of
from tuning.suite.form import Experiment, Form, Point

_ROUNDING = 1e-6
"""How far outside the unit cube an optimiser's arithmetic may land."""
_MOST_UNREAD = 4096


def problem(
    name: ProblemName, *, noisy: bool = False, constrained: bool = False, pareto: bool = False, seed: int = 0
) -> "Problem":
    """The tuning of a controller on a task, as a black box to minimise.

    Args:
        name: One of `problems()`, or any other `TASK/CONTROLLER`. Either part may be `FILE.py:NAME`. A pair of a
            `Task` and a controller's name or class works too.
        noisy: Play new episodes at every call, as a real plant would. Otherwise every call plays the same ones.
        constrained: Add limits on the peak sensitivity, the actuators' travel and trips, which `start` keeps.
        pareto: Add the actuators' travel as a second value to minimise.
        seed: Chooses the episodes of a noisy problem. A fixed problem is the same for every seed.

    Raises:
        InputError: For an unknown name, a controller with nothing to tune, or defaults that are no safe start.
    """
    seed = whole_number("seed", seed, 0)
    return Problem(Form(objective_of(name), bool(noisy), bool(constrained)), bool(pareto), seed)


class Problem:
    """A function to minimise, made by `tuning.problem`. It has the interface of OptunaHub's `BaseProblem`.

    The value is the logarithm of the mean cost over that of the task's reference controller, and is at most 8.
    A vector `x` lies on the unit cube, with an entry for each setting in the order of `search_space`.
    """

    def __init__(self, form: Form, pareto: bool, seed: int) -> None:
        self._form, self._pareto, self._seed = form, pareto, seed
        definition, best = form.definition, form.best_known()
        self.name = definition.name
        """`TASK/CONTROLLER`."""
        self.dim = len(definition.space)
        """The number of settings."""
        self.episodes = definition.episodes
        """How many episodes a call plays unless told otherwise."""
        self.limits = dict(definition.limits) if form.constrained else {}
        """The largest `travel` (full ranges an episode) and peak `sensitivity` that the constraints allow."""
        self.best_known: float | None = best["value"] if best else None
        """The least `true_value` found, within the constraints if there are any. None outside the suite."""
        self.best_settings: dict[str, float] | None = dict(best["settings"]) if best else None
        """The settings that have the value `best_known`."""
        self.episodes_spent = 0
        """The episodes of all calls of this object so far, without those of `true_value`."""
        self._begin(0)

    def _begin(self, stream: int) -> None:
        self._stream, self._calls, self._trials = stream, itertools.count(), Counter[int]()
        self._unread: dict[tuple[Any, ...], Experiment] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_calls", "_unread")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin(secrets.randbits(64))  # Each worker's copy must play episodes of its own.
        self._trials = state["_trials"]

    def __repr__(self) -> str:
        forms = {"noisy": self._form.noisy, "constrained": self._form.constrained, "pareto": self._pareto}
        given = "".join(f", {name}={value}" for name, value in {**forms, "seed": self._seed}.items() if value)
        return f"problem({self.name!r}{given})"

    @property
    def search_space(self) -> dict[str, BaseDistribution]:
        """Each setting's range in its physical unit, as Optuna's distributions."""
        return distributions(self._form.definition.space)

    @property
    def directions(self) -> list[StudyDirection]:
        """For `optuna.create_study`: minimise the value, and with `pareto` the travel too."""
        return [StudyDirection.MINIMIZE] * (1 + self._pareto)

    @property
    def bounds(self) -> Array:
        """The unit cube as (2, dim), lower bounds first, as BoTorch takes it. SciPy and `cmaes` take `bounds.T`."""
        return np.array([np.zeros(self.dim), np.ones(self.dim)])

    @property
    def start(self) -> Array:
        """A safe point on the unit cube: the controller's published or analytic settings."""
        return self._form.start.copy()

    def settings(self, x: Any) -> dict[str, float]:
        """The settings by name, in physical units, at one point `x`. `study.enqueue_trial` takes them."""
        points, single = self._points(x)
        if not single:
            raise InputError(f"give one point of {self.name}, with shape ({self.dim},)")
        return points[0]

    def controller(self, x: Any) -> Controller:
        """The controller at a point `x`, or with settings by name, for `fbc_envs.evaluate`."""
        return self._form.controller(self.settings(x))

    def evaluate(self, params: Mapping[str, float]) -> float | tuple[float, float]:
        """The value of the settings `params`, or with `pareto` the value and the logarithm of the travel.

        Raises:
            InputError: If a setting is unknown, missing, no number, or outside its range.
        """
        return self._values(*self._experiments([self._form.checked(params)], None, "value"))

    def evaluate_constraints(self, params: Mapping[str, float]) -> dict[str, float]:
        """The constraints by name, each zero or less within its limit. Without `constrained` there are none.

        This and `evaluate`, called in either order with the same `params`, read one and the same experiment.
        """
        point = self._form.checked(params)
        return self._form.constraints(*self._experiments([point], None, "limits")) if self._form.constrained else {}

    def __call__(self, x: Any, episodes: int | None = None) -> Any:
        """The value at a point, or that of an Optuna trial.

        Args:
            x: A point (dim,), a batch (n, dim), or a trial. A trial is also told its constraints, and its value after
                each episode, so that the study's pruner can stop it.
            episodes: How many to play: the fidelity. By default `self.episodes`.

        Returns:
            A float for a point, and an array (n,) for a batch. With `pareto`, a pair or (n, 2).
            A PyTorch tensor gives a tensor.

        Raises:
            InputError: If `x` has the wrong shape, is not finite, or lies outside the unit cube.
        """
        if not isinstance(x, BaseTrial):
            points, single = self._points(x)
            return _like(x, single, [self._values(each) for each in self._experiments(points, episodes, "value")])
        point = self._form.checked(suggest(x, self._form.definition.space))
        self._trials[x.number] += 1
        seed = self._form.episode_seed(self._seed, "trial", x.number, self._trials[x.number])
        (played,) = self._form.run([point], [seed], self._fidelity(episodes))
        experiment, pruned = self._form.report(x, played, prunable=not self._pareto)
        self.episodes_spent += experiment.episodes
        if pruned:
            raise optuna.TrialPruned
        return self._values(experiment)

    def constraints(self, x: Any, episodes: int | None = None) -> Any:
        """The constraints at a point, as an array (k,), or (n, k) for a batch, in `evaluate_constraints`' order.

        Each is zero or less within its limit. This and a call with the same `x` read one and the same experiment.
        """
        if not self._form.constrained:
            raise InputError(f"{self!r} has no constraints; give constrained=True")
        points, single = self._points(x)
        found = map(self._form.constraints, self._experiments(points, episodes, "limits"))
        return _like(x, single, [np.array([*each.values()]) for each in found])

    def true_value(self, x: Any) -> Any:
        """The value without noise, for measuring regret. `x` is a point, a batch, or settings by name.

        For a fixed problem it is the value itself. For a noisy one it is the value on eight times as many fixed
        episodes, against the reference's cost on those same episodes.
        """
        points, single = self._points(x)
        return _like(x, single, [self._values(each) for each in self._form.truth(points)])

    def _values(self, experiment: Experiment) -> float | tuple[float, float]:
        if self._pareto:
            return experiment.value, experiment.log_travel(self._form.definition.start_travel)
        return experiment.value

    def _fidelity(self, episodes: int | None) -> int:
        return self.episodes if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES)

    def _points(self, x: Any) -> tuple[list[dict[str, float]], bool]:
        """The settings at each point, and whether there was a single one."""
        if isinstance(x, Mapping):
            return [self._form.checked(x)], True
        shapes = f"a point of {self.name} is {self.dim} numbers from 0 to 1, and a batch has shape (n, {self.dim})"
        try:
            array = np.asarray(x.tolist() if hasattr(x, "tolist") else x, float)
        except (TypeError, ValueError):
            raise InputError(f"{shapes}, not {x!r:.80}") from None
        array = array[None] if array.ndim == 0 and self.dim == 1 else array
        if array.ndim not in (1, 2) or array.shape[-1] != self.dim:
            raise InputError(f"{shapes}, not shape {array.shape}")
        if (outside := array[~(np.abs(array - 0.5) <= 0.5 + _ROUNDING)]).size:
            raise InputError(
                f"{shapes}, but one is {outside[0]:g}: give the optimiser `bounds`, or call `evaluate` with settings"
            )
        # With fewer digits, the finite differences of SciPy's gradient methods would measure the rounding.
        rows = np.atleast_2d(array).tolist()
        return [point_at(self._form.definition.space, row, digits=14) for row in rows], array.ndim == 1

    def _experiments(self, points: Sequence[Point], episodes: int | None, reader: str) -> list[Experiment]:
        """New experiments, but for those of which only the other of `value` and `limits` has been read."""
        episodes = self._fidelity(episodes)
        keys = [(episodes, *point.values()) for point in points]
        found = {i: each for i, key in enumerate(keys) if (each := self._unread.pop((reader, *key), None))}
        new = [i for i in range(len(points)) if i not in found]
        seeds = [self._form.episode_seed(self._seed, "call", self._stream, next(self._calls)) for _ in new]
        found.update(zip(new, self._form.run([points[i] for i in new], seeds, episodes), strict=True))
        self.episodes_spent += episodes * len(new)
        if self._form.constrained:
            if len(self._unread) > _MOST_UNREAD:
                self._unread.clear()
            self._unread.update({("limits" if reader == "value" else "value", *keys[i]): found[i] for i in new})
        return [found[i] for i in range(len(points))]


def _like(x: Any, single: bool, rows: list[Any]) -> Any:
    """One row or all of them, as a tensor if `x` is one."""
    if hasattr(x, "new_tensor"):
        return x.new_tensor(np.array(rows[0] if single else rows))
    return rows[0] if single else np.array(rows)
