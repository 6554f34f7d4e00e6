"""One form of a problem: run experiments with some settings, and turn them into values and constraints."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optuna
from optuna.pruners import MedianPruner
from optuna.trial import BaseTrial

from baselines.controller import Controller
from fbc_envs.errors import InputError, nearest
from fbc_envs.plants.parameters import finite_number
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.runtime.records import Array
from tuning.studies.objective import Objective
from tuning.studies.samplers import places
from tuning.suite.batched import MOST_EPISODES, play_together
from tuning.suite.definition import TRUE_FACTOR, best_known, definition_of, form_name, frozen

KNEE, CEILING = 5.0, 7.0
"""A logarithm above the knee is bent so that it stays below the ceiling. A failure lies up to 1 above that."""
LEAST_TRAVEL = 0.01
"""Full ranges that are added to a travel before its logarithm is taken."""
Point = Mapping[str, float]


def bounded_log(ratio: float) -> float:
    """The logarithm up to `KNEE`. Beyond it, a curve with the same slope at first that rises toward `CEILING`."""
    value, room = math.log(max(ratio, 1e-12)), CEILING - KNEE
    return value if value <= KNEE else CEILING - room**2 / (room + value - KNEE)


@dataclass(frozen=True)
class Experiment:
    """Some episodes with one choice of settings."""

    totals: Array
    """Cost, travel, steps and trips as (4, episode). All are NaN if the controller failed."""
    distance: float
    """From the start, on the unit cube, as a share of its diagonal."""
    reference_cost: float
    sensitivity: float = math.inf

    @property
    def episodes(self) -> int:
        """How many were played."""
        return self.totals.shape[1]

    @property
    def failed(self) -> bool:
        """Whether the controller could not be designed, raised an error, or answered with a NaN."""
        return not np.isfinite(self.totals).all()

    @property
    def tripped(self) -> bool:
        """Whether an episode ended in a trip."""
        return bool((self.totals[-1] > 0).any())

    def first(self, episodes: int) -> "Experiment":
        """The experiment as it stood after so many episodes."""
        return replace(self, totals=self.totals[:, :episodes])

    @property
    def value(self) -> float:
        """The logarithm of the mean cost over the reference's. A failure slopes toward the start."""
        return CEILING + self.distance if self.failed else bounded_log(self.totals[0].mean() / self.reference_cost)

    def log_travel(self, unit: float) -> float:
        """The logarithm of the mean travel over `unit`, bounded like the value."""
        if self.failed:
            return CEILING + self.distance
        return bounded_log((self.totals[1].mean() + LEAST_TRAVEL) / (unit + LEAST_TRAVEL))


class Form:
    """A problem in one of its forms, without the state of a sequence of calls."""

    def __init__(self, objective: Objective, noisy: bool, constrained: bool) -> None:
        self.objective, self.noisy, self.constrained = objective, noisy, constrained
        self.definition = definition_of(objective, noisy)
        self.in_suite = self.definition is frozen().get(self.definition.name)
        self.start = places(self.definition.space, self.definition.start)
        if constrained and not self.in_suite:
            excesses = self.constraints(*self.truth([self.definition.start]))
            if broken := [name for name, excess in excesses.items() if excess > 0]:
                raise InputError(
                    f"{self.definition.name} has no constrained form, which needs a safe start: "
                    f"the controller's defaults break the limit on {' and '.join(broken)}"
                )

    def best_known(self) -> dict[str, Any] | None:
        """The least true `value` found and its `settings`, for a problem of the suite."""
        return best_known()[self.definition.name][form_name(self.noisy, self.constrained)] if self.in_suite else None

    def checked(self, params: Mapping[str, float]) -> dict[str, float]:
        """A caller's settings in the order of the search space. A mistake in them raises, and is never scored."""
        space, name = self.definition.space, self.definition.name
        if not isinstance(params, Mapping):
            raise InputError(f"give the settings of {name} by name ({', '.join(space)}); a vector goes to problem(x)")
        for key in params:
            if key not in space:
                raise nearest(f"setting of {name}", key, space)
        if missing := [key for key in space if key not in params]:
            raise InputError(f"{name} needs a value for {', '.join(missing)}")
        point = {key: finite_number(key, params[key]) for key in space}
        for key, span in space.items():
            slack = 1e-9 * (span.low if span.log else span.high - span.low)
            if not span.low - slack <= point[key] <= span.high * (1 + 1e-9 * span.log) + slack:
                raise InputError(f"{key} is {point[key]:g}, outside its search range {span.low:g} to {span.high:g}")
        return {key: round(value) if space[key].integer else value for key, value in point.items()}

    def controller(self, point: Point) -> Controller:
        """The controller with these values of the tuned settings."""
        return self.objective.controller({**self.definition.settings, **point})

    def episode_seed(self, *labels: object) -> int:
        """The seed of the episodes of the call that these labels name. The fixed episodes have seed 0."""
        return 1 + int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()[:7], "little") if self.noisy else 0

    def run(self, points: Sequence[Point], seeds: Sequence[int], episodes: int | None = None) -> list[Experiment]:
        """An experiment for each point, on the `train` episodes of its seed."""
        return self._run(points, seeds, episodes or self.definition.episodes, "long" if self.noisy else "fixed")

    def truth(self, points: Sequence[Point]) -> list[Experiment]:
        """The experiments behind the true values. The reference plays the same episodes, so their luck cancels."""
        episodes = self.definition.episodes * (TRUE_FACTOR if self.noisy else 1)
        return self._run(points, [0] * len(points), episodes, "true" if self.noisy else "fixed")

    def _run(self, points: Sequence[Point], seeds: Sequence[int], episodes: int, reference: str) -> list[Experiment]:
        size, found = max(MOST_EPISODES // episodes, 1) if self.in_suite else 1, []
        for first in range(0, len(points), size):
            found += self._played(points[first : first + size], seeds[first : first + size], episodes)
        space, cost = self.definition.space, self.definition.reference_costs[reference]
        distances = (math.dist(places(space, point), self.start) / math.sqrt(len(space)) for point in points)
        return [Experiment(totals, far, cost, peak) for (totals, peak), far in zip(found, distances, strict=True)]

    def _played(self, points: Sequence[Point], seeds: Sequence[int], episodes: int) -> list[tuple[Array, float]]:
        """The totals and the peak sensitivity of each point."""
        task, linear = self.objective.task, self.constrained and "sensitivity" in self.definition.limits
        try:
            with np.errstate(all="ignore"):
                controllers = [self.controller(point) for point in points]
                peaks = [(linear and controller.peak_sensitivity()) or math.inf for controller in controllers]
                if self.in_suite and episodes <= MOST_EPISODES:
                    totals = play_together(controllers, task, episodes, seeds).swapaxes(0, 1)
                else:
                    result = evaluate(controllers[0], task, episodes=episodes, seed=seeds[0])
                    totals = np.array([[result.cost, result.travel, result.steps, result.trips]], float)
        except (ValueError, ArithmeticError):  # A design without a solution, or a NaN. A bug raises something else.
            if len(points) == 1:
                return [(np.full((4, episodes), np.nan), math.inf)]
            return [self._played([point], [seed], episodes)[0] for point, seed in zip(points, seeds, strict=True)]
        return list(zip(totals, peaks, strict=True))

    def constraints(self, experiment: Experiment) -> dict[str, float]:
        """Each is zero or less within its limit. A form without constraints has none."""
        if not self.constrained:
            return {}
        limits, task = self.definition.limits, self.objective.task
        excess = {"travel": experiment.log_travel(limits["travel"])}
        if "sensitivity" in limits:
            # 1 / Ms is the Nyquist curve's distance from -1, which falls to 0 where the loop turns unstable.
            margin = 1 / experiment.sensitivity if experiment.sensitivity < math.inf else -experiment.distance
            excess["sensitivity"] = 1 / limits["sensitivity"] - margin
        if task.can_trip and experiment.failed:
            excess["trip"] = 1 + experiment.distance
        elif task.can_trip:
            _, _, steps, trips = experiment.totals
            excess["trip"] = float(np.mean(trips * (1 - (steps - 1) / task.steps))) if experiment.tripped else -1.0
        return excess

    def feasible(self, experiment: Experiment) -> bool:
        """Whether it keeps all the constraints."""
        return all(excess <= 0 for excess in self.constraints(experiment).values())

    def report(self, trial: BaseTrial, experiment: Experiment, prunable: bool = True) -> tuple[Experiment, bool]:
        """Tell a trial its value after each episode, then its constraints.

        Gives the experiment as far as the study's pruner let it go, and whether the pruner stopped it.
        """
        pruned = False
        if prunable and isinstance(trial, optuna.Trial):
            # Optuna gives this pruner to a study that names none. It would stop half the trials after one episode.
            pruner = trial.study.pruner
            chosen = type(pruner) is not MedianPruner or vars(pruner) != vars(MedianPruner())
            for count in range(1, experiment.episodes + 1):
                trial.report(experiment.first(count).value, count)
                if pruned := chosen and count < experiment.episodes and trial.should_prune():
                    experiment = experiment.first(count)
                    break
        trial.set_user_attr("episodes", experiment.episodes)
        for name, excess in self.constraints(experiment).items():
            trial.set_constraint(name, excess)
        return experiment, pruned
