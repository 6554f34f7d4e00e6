"""The one objective of every controller's study: its cost on a fixed batch of `train` episodes."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from optuna.trial import BaseTrial

from baselines.controller import Controller, Range
from baselines.loading.user_code import instance, is_code, load_object
from baselines.registry import controller_class
from baselines.settings_file import conditions
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import MAX_EPISODES, MAX_RECORDED, evaluate, fingerprint
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.user_code import absolute, guarded

EPISODES = 64
STATISTICS = ("mean", "cvar")
CVAR_SHARE = 0.1
DIVERGED = 1e6
"""A diverging trial is charged this many times the task's usual cost, and this much travel, overshoot and violation."""


class Measures(NamedTuple):
    """What some settings came to. All but `value` are means over the episodes."""

    value: float
    """What is minimised: the mean cost, or its CVaR."""
    cost: float
    travel: float
    violations: float
    overshoot: float | None
    """Measured only under a limit on it."""
    error: str | None = None
    """Why the settings diverged."""
    sensitivity: float | None = None
    """The peak sensitivity on the nominal plant; measured only under a limit on it."""


def cvar(costs: Array) -> float:
    """The mean of the worst tenth."""
    return float(np.sort(costs)[-math.ceil(CVAR_SHARE * len(costs)) :].mean())


def overshoot(output: Array, setpoint: Array) -> float:
    """The peaks beyond each new set point, as a share of the steps, both summed over (time, episode) arrays.

    For one step this is the usual overshoot. Summing first keeps a disturbance during a tiny step from deciding it.
    """
    peaks = sizes = 0.0
    for actual, wanted in zip(output.T, setpoint.T, strict=True):
        jumps = np.diff(wanted, prepend=wanted[0])
        starts = np.flatnonzero(np.abs(jumps) > 0)
        if len(starts):
            above = actual - wanted
            beyond = np.where(jumps[starts] > 0, np.fmax.reduceat(above, starts), -np.fmin.reduceat(above, starts))
            peaks += np.maximum(beyond, 0).sum()
            sizes += np.abs(jumps[starts]).sum()
    return float(peaks / sizes) if sizes else 0.0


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
    """A function of an Optuna trial, for `study.optimize`. Every trial meets the same `train` episodes.

    `controller` is a name, `file.py:Class` or a subclass of `baselines.Controller`. `statistic` is `mean` or `cvar`.
    `max_overshoot` (a share of the step), `max_violations` (seconds per episode), `max_travel` (full ranges per
    episode) and, for a linear controller, `max_sensitivity` (its peak) become constraints of the trial.
    With `pareto` there is a second value to minimise, the actuators' travel. `start` replaces some defaults.
    """

    def __init__(
        self,
        task: str | Task,
        controller: str | type[Controller],
        *,
        episodes: int = EPISODES,
        statistic: str = "mean",
        max_overshoot: float | None = None,
        max_violations: float | None = None,
        max_travel: float | None = None,
        max_sensitivity: float | None = None,
        pareto: bool = False,
        start: Mapping[str, float] | None = None,
    ) -> None:
        self.task = make_task(task, split="train")
        self.episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
        if statistic not in STATISTICS:
            raise nearest("objective", statistic, STATISTICS)
        self.statistic = statistic
        self.directions = ["minimize"] * (2 if pareto else 1)
        self.limits = self._checked_limits(
            overshoot=max_overshoot, violations=max_violations, travel=max_travel, sensitivity=max_sensitivity
        )
        self._find(controller)
        self.defaults, self.space = self._declared(start or {})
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
            still = evaluate(controller_class("hold", self.task)(self.task), self.task, episodes=4, record=4)
            if not (np.abs(np.diff(still.trajectories.get("setpoint", [0.0]), axis=0)) > 0).any():
                raise InputError(f"overshoot needs a single loop with set-point steps, and {self.task.id} has none")
        return limits

    def _find(self, controller: str | type[Controller]) -> None:
        """Set `name`, and `_source`: the class, or the place of a user's, which a worker loads for itself."""
        self._source, self._code = controller, None
        if not isinstance(controller, str):
            self.name = f"{getattr(controller, '__module__', '')}:{getattr(controller, '__name__', '')}"
        elif is_code(controller):
            load_object(controller)
            self.name, self._source = controller, absolute(controller)
            self._code = hashlib.sha256(Path(controller.rpartition(":")[0]).read_bytes()).hexdigest()[:16]
        else:
            self.name, self._source = controller.removesuffix("-tuned"), controller_class(controller, self.task)
        if not (isinstance(self.kind, type) and issubclass(self.kind, Controller)):
            raise InputError(f"{controller} must be a subclass of baselines.Controller, with a search_space")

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
        return load_object(self._source) if isinstance(self._source, str) else self._source

    def controller(self, params: Mapping[str, float]) -> Controller:
        """The controller with a trial's parameters."""
        kind, settings = self.kind, {**self.defaults, **params}
        if kind.__module__.startswith("baselines."):  # Ours leave the task alone, and need no copy of it.
            return kind(self.task, **settings)
        return cast(Controller, instance(kind, self.task, **settings))

    def peak_sensitivity(self, params: Mapping[str, float]) -> float | None:
        """With these parameters; None unless the controller is one linear loop."""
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
        """Run these parameters. A controller that raises, or answers with a NaN, gets finite, bad measures."""
        episodes, worst = episodes or self.episodes, DIVERGED * usual_cost(self.task)
        recorded = min(episodes, MAX_RECORDED) if "overshoot" in self.limits else 0
        task = self.task if split == "train" else make_task(self.task, split=split)
        sensitivity = DIVERGED if "sensitivity" in self.limits else None
        try:
            with np.errstate(all="ignore"):
                controller = self.controller(params)
                result = evaluate(controller, task, episodes=episodes, seed=seed, record=recorded)
                peak = controller.peak_sensitivity() if sensitivity else None
            if not result.cost.max() < worst:
                raise OverflowError(f"an episode costs {result.cost.max():.3g}")
        except (Exception, SystemExit) as error:
            why = f"{type(error).__name__}: {error}"[:500]
            return Measures(worst, worst, DIVERGED, DIVERGED, DIVERGED if recorded else None, why, sensitivity)
        cost, signals = float(result.cost.mean()), result.trajectories
        return Measures(
            cvar(result.cost) if self.statistic == "cvar" else cost,
            cost,
            float(result.travel.mean()),
            float(result.violations.mean()),
            overshoot(signals["bed_temperature"], signals["setpoint"]) if recorded else None,
            sensitivity=float(peak) if peak is not None and peak < DIVERGED else sensitivity,
        )

    def __call__(self, trial: BaseTrial, seed: int = 0) -> float | tuple[float, float]:
        measures = self.measure(suggest(trial, self.space), seed=seed)
        trial.set_user_attr("measures", measures._asdict())
        for name, limit in self.limits.items():
            if name not in trial.constraints:  # A trial that is taken up again after a kill may have it.
                trial.set_constraint(name, getattr(measures, name) - limit)
        return (measures.value, measures.travel) if len(self.directions) == 2 else measures.value
