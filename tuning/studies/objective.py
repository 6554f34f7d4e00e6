"""The one objective of every controller's study: its cost on a fixed batch of `train` episodes."""

import copy
import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from optuna.trial import BaseTrial, Trial, TrialState

from baselines.controller import Controller, Range
from baselines.registry import controller_class
from baselines.settings_file import conditions
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.contract import Factory
from fbc_envs.policies.evaluation import MAX_EPISODES, MAX_RECORDED, evaluate, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.user_code import absolute, guarded, is_code, load_object
from tuning.studies.overshoot import require_steps, worst_overshoot

EPISODES = 256
"""Fewer overfit, as benchmarks/tuning_episodes.py measures."""
_UNNOTED_EPISODES = 64
"""The default of releases 0.1 and 0.2, whose trials do not note their episodes."""
STATISTICS = ("mean", "cvar")
CVAR_SHARE = 0.1
DIVERGED = 1e6
"""A diverging trial is charged this many times the task's usual cost, and this much travel, overshoot and violation."""


class Measures(NamedTuple):
    """What some settings came to. All but `value` are means over the episodes."""

    value: float
    """What is minimised: the mean cost, or its CVaR."""
    cost: float
    """In the task's unit."""
    travel: float
    """Of the actuators, in full ranges."""
    violations: float
    """Seconds outside the task's limits."""
    overshoot: float | None
    """Measured only under a limit on it."""
    error: str | None = None
    """Why the settings diverged."""
    sensitivity: float | None = None
    """The peak sensitivity on the nominal plant; measured only under a limit on it."""


def cvar(costs: Array) -> float:
    """The mean of the worst tenth."""
    return float(np.sort(costs)[-math.ceil(CVAR_SHARE * len(costs)) :].mean())


def suggest(trial: BaseTrial, space: Mapping[str, Range]) -> dict[str, float]:
    """The trial's point in a search space."""
    return {
        name: trial.suggest_int(name, int(span.low), int(span.high), log=span.log)
        if span.integer
        else trial.suggest_float(name, span.low, span.high, log=span.log)
        for name, span in space.items()
    }


def first_point(space: Mapping[str, Range], values: Mapping[str, float]) -> dict[str, float]:
    """The values that lie in the space, as the parameters of a trial."""
    point = {}
    for name, span in space.items():
        value = finite_number(name, values[name])
        if not span.low <= value <= span.high:
            raise InputError(f"{name} starts at {value:g}, outside its search range {span.low:g} to {span.high:g}")
        point[name] = round(value) if span.integer else value
    return point


def usual_cost(task: Task) -> float:
    """About what an episode costs under the reference."""
    return abs(task.reward_scale) * task.steps


def task_identity(task: Task) -> dict[str, Any]:
    """A task in a study's identity. The fingerprint's four episodes could miss a rare fault or part of a record."""
    return {"task": task.id, "task fingerprint": fingerprint(task), **conditions(task)}


class Objective:
    """A function of an Optuna trial, for `study.optimize` or `tuning.tune`. Every trial meets the same episodes.

    Args:
        task: A task's name, or a `Task`. Its `train` split is played.
        controller: A controller's name, `FILE.py:CLASS`, or a subclass of `baselines.Controller`.
        episodes: How many a trial plays. By default 256, or as many as the earlier trials of a stored study played.
        statistic: `mean` minimises the mean cost, and `cvar` the mean of the worst tenth of the episodes.
        max_overshoot: A limit on the overshoot, as a share of the set-point steps. Each limit is an Optuna constraint.
        max_violations: A limit on the time outside the task's limits, in seconds per episode.
        max_travel: A limit on the actuators' travel, in full ranges per episode.
        max_sensitivity: A limit on a linear controller's peak sensitivity.
        pareto: Add the actuators' travel as a second value to minimise.
        start: Settings that replace the controller's defaults.

    Raises:
        InputError: For an unknown name, a controller with nothing to tune, or a limit that cannot be measured.
    """

    def __init__(
        self,
        task: str | Task,
        controller: str | type[Controller],
        *,
        episodes: int | None = None,
        statistic: str = "mean",
        max_overshoot: float | None = None,
        max_violations: float | None = None,
        max_travel: float | None = None,
        max_sensitivity: float | None = None,
        pareto: bool = False,
        start: Mapping[str, float] | None = None,
    ) -> None:
        self.task = make_task(task, split="train")
        """The task, on its `train` split."""
        self.episodes = EPISODES if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES)
        """How many episodes a trial plays."""
        self._follows = episodes is None
        if statistic not in STATISTICS:
            raise nearest("objective", statistic, STATISTICS)
        self.statistic = statistic
        """`mean` or `cvar`."""
        self.directions = ["minimize"] * (2 if pareto else 1)
        """For `optuna.create_study`."""
        self.limits = self._checked_limits(
            overshoot=max_overshoot, violations=max_violations, travel=max_travel, sensitivity=max_sensitivity
        )
        """The given limits, by the names of their `Measures`."""
        self.name = self._find(controller)
        """The controller's name."""
        defaults, space = self._declared(start or {})
        self.defaults = defaults
        """Every setting's value in the first trial."""
        self.space = space
        """The range of each setting that is tuned."""
        self.first_trial = first_point(self.space, self.defaults)
        """The published or analytic settings, for `study.enqueue_trial`."""
        if "sensitivity" in self.limits and self.peak_sensitivity({}) is None:
            raise InputError(f"{self.name} is not one linear loop, so it has no peak sensitivity; limit its travel")

    def _checked_limits(self, **given: float | None) -> dict[str, float]:
        limits = {name: finite_number(f"the limit on {name}", at) for name, at in given.items() if at is not None}
        for name, limit in limits.items():
            if limit < (least := int(name == "sensitivity")):  # No loop has any gain at high frequencies.
                raise InputError(f"the limit on {name} must be at least {least}, not {limit:g}")
        if "overshoot" in limits:
            require_steps(self.task)
        return limits

    def _find(self, controller: str | type[Controller]) -> str:
        """Give the name, and set `_source`: the class, or the place of a user's, which a worker loads for itself."""
        self._source, self._code = controller, None
        if not isinstance(controller, str):
            name = f"{getattr(controller, '__module__', '')}:{getattr(controller, '__name__', '')}"
        elif is_code(controller):
            load_object(controller)
            name, self._source = controller, absolute(controller)
            self._code = hashlib.sha256(Path(controller.rpartition(":")[0]).read_bytes()).hexdigest()[:16]
        else:
            name, self._source = controller.removesuffix("-tuned"), controller_class(controller, self.task)
        if not (isinstance(self.kind, type) and issubclass(self.kind, Controller)):
            raise InputError(f"{controller} must be a subclass of baselines.Controller, with a search_space")
        return name

    def _declared(self, start: Mapping[str, float]) -> tuple[dict[str, float], dict[str, Range]]:
        with guarded(f"{self.name} cannot declare its settings"):
            defaults = {name: finite_number(name, value) for name, value in self.kind.defaults(self.task).items()}
            space = dict(self.kind.search_space(self.task))
        if not space or not all(isinstance(span, Range) for span in space.values()):
            raise InputError(f"{self.name} has nothing to tune: search_space must give a baselines.Range per setting")
        for name in (*space, *start):
            if name not in defaults:
                raise nearest(f"setting of {self.name}", name, defaults)
        return {**defaults, **{name: finite_number(name, value) for name, value in start.items()}}, space

    @property
    def kind(self) -> type[Controller]:
        """The controller's class."""
        return load_object(self._source) if isinstance(self._source, str) else self._source

    def controller(self, params: Mapping[str, float]) -> Controller:
        """The controller with the settings `params`, such as a trial's. The others keep their defaults."""
        return self._made(self.kind, params)

    def _made(self, kind: type[Controller], params: Mapping[str, float]) -> Controller:
        settings = {**self.defaults, **params}
        if vars(kind).get("stateless") and not is_code(self.name):  # A copy of the task would miss its cached designs.
            return kind(self.task, **settings)
        return cast(Controller, Factory(kind, settings)(self.task))

    def peak_sensitivity(self, params: Mapping[str, float]) -> float | None:
        """The peak sensitivity with the settings `params`. It is None unless the controller is one linear loop."""
        with guarded(f"{self.name} cannot give its peak sensitivity"):
            return self.controller(params).peak_sensitivity()

    def identity(self) -> dict[str, Any]:
        """All that a trial's value depends on. A study goes on only while this stays the same."""
        return {
            **task_identity(self.task),
            "controller": Path(self.name).name,
            "controller's code": self._code,
            "search space": {name: asdict(span) for name, span in self.space.items()},
            "fixed settings": {name: value for name, value in self.defaults.items() if name not in self.space},
            "episodes": self.episodes,
            "objective": [self.statistic, "travel"][: len(self.directions)],
            "limits": self.limits,
        }

    def measure(
        self, params: Mapping[str, float], split: str = "train", episodes: int | None = None, seed: int = 0
    ) -> Measures:
        """Run the controller with these settings. One that raises, or answers with a NaN, gets finite, bad measures.

        Args:
            params: Settings by name. The others keep their defaults.
            split: `train`, `validation`, `test` or `shift`.
            episodes: How many to play. By default as many as in a trial.
            seed: Chooses the episodes. Every trial has seed 0.

        Raises:
            InputError: For a caller's mistake, such as an unknown setting, a value that is no finite number, or a value
                outside the search space that the controller refuses.
        """
        episodes = self.episodes if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES)
        seed, params, worst = whole_number("seed", seed, 0), self._checked(params), DIVERGED * usual_cost(self.task)
        recorded = min(episodes, MAX_RECORDED) if "overshoot" in self.limits else 0
        task = self.task if split == "train" else make_task(self.task, split=split)
        sensitivity, kind, controller = DIVERGED if "sensitivity" in self.limits else None, self.kind, None
        try:
            with np.errstate(all="ignore"):
                controller = self._made(kind, params)
                result = evaluate(controller, task, episodes=episodes, seed=seed, record=recorded)
                peak = controller.peak_sensitivity() if sensitivity else None
            if not result.cost.max() < worst:
                raise OverflowError(f"an episode costs {result.cost.max():.3g}")
        except MemoryError:  # It says nothing about the settings.
            raise
        except (Exception, SystemExit) as error:
            if controller is None and isinstance(error, InputError) and not self._within_space(params):
                raise
            why = f"{type(error).__name__}: {error}"[:500]
            return Measures(worst, worst, DIVERGED, DIVERGED, DIVERGED if recorded else None, why, sensitivity)
        cost = float(result.cost.mean())
        return Measures(
            cvar(result.cost) if self.statistic == "cvar" else cost,
            cost,
            float(result.travel.mean()),
            float(result.violations.mean()),
            worst_overshoot(task, result.trajectories) if recorded else None,
            sensitivity=float(peak) if peak is not None and peak < DIVERGED else sensitivity,
        )

    def _checked(self, params: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(params, Mapping):
            raise InputError(f"give the settings by name ({', '.join(self.space)}); tuning.problem takes a vector")
        names = {given: given if given in self.defaults else str(given).removesuffix("_") for given in params}
        for given, name in names.items():
            if name not in self.defaults:
                raise nearest(f"setting of {self.name}", given, self.defaults)
        return {name: finite_number(name, params[given]) for given, name in names.items()}

    def _within_space(self, params: Mapping[str, float]) -> bool:
        tuned = all(span.low <= params[name] <= span.high for name, span in self.space.items() if name in params)
        return tuned and all(value == self.defaults[name] for name, value in params.items() if name not in self.space)

    def with_episodes(self, episodes: int | None) -> "Objective":
        """For a stored study that has this many `episodes`: a copy that plays them, unless a number was given."""
        pinned = copy.copy(self)
        pinned.episodes, pinned._follows = episodes if self._follows and episodes else self.episodes, False
        return pinned

    def __call__(self, trial: BaseTrial, seed: int = 0) -> float | tuple[float, float]:
        """The trial's cost, or with `pareto` its cost and travel, on the `train` episodes of `seed`."""
        episodes = self.with_episodes(_episodes_so_far(trial)).episodes if self._follows else self.episodes
        measures = self.measure(suggest(trial, self.space), episodes=episodes, seed=seed)
        trial.set_user_attr("measures", measures._asdict())
        if self._follows:
            trial.set_user_attr("episodes", episodes)
        for name, limit in self.limits.items():
            if name not in trial.constraints:  # A trial that is taken up again after a kill may have it.
                trial.set_constraint(name, getattr(measures, name) - limit)
        return (measures.value, measures.travel) if len(self.directions) == 2 else measures.value


def _episodes_so_far(trial: BaseTrial) -> int | None:
    """Those of the earlier trials in a user's own study, whose values must stay comparable."""
    earlier = trial.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]) if isinstance(trial, Trial) else []
    noted = (each.user_attrs.get("episodes", _UNNOTED_EPISODES) for each in earlier if "measures" in each.user_attrs)
    return next(noted, None)
