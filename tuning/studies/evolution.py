"""A cheap search that does not overfit: CMA-ES, with a few new `train` episodes for each generation.

CMA-ES uses only the ranks within a generation, so only those trials need meet the same episodes. No trial's value
says that it is the best of all; so it gives candidates for a study on more episodes.
"""

from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState

from fbc_envs.files import PathLike
from tuning.studies.objective import Objective
from tuning.studies.samplers import merit, places, point_at, population
from tuning.studies.session import Plan, open_session
from tuning.studies.study import located

LAST_GENERATIONS = 3


class _FreshEpisodes:
    """An objective whose episodes have the generation's number as their seed. The first trial is generation 0."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.space, self.first_trial, self.directions = objective.space, objective.first_trial, objective.directions

    def identity(self) -> dict[str, Any]:
        return {**self._objective.identity(), "episodes": f"{self._objective.episodes} new ones a generation"}

    def __call__(self, trial: optuna.Trial) -> float | tuple[float, float]:
        return self._objective(trial, seed=1 + (trial.number - 1) // population(self.space))


def evolve(objective: Objective, generations: int, study: str, out: PathLike, seed: int = 0) -> list[dict[str, float]]:
    """Run or resume the search, and give its candidates.

    The first is the centre of the better half of the last generations. Each generation's best follows, latest first.
    """
    space, size = objective.space, population(objective.space)
    plan = Plan(_FreshEpisodes(objective), located(study, None, out), study, "cmaes", seed)
    with open_session(plan, lambda done: None) as session:
        session.fill(1 + generations * size)
        done = session.trials(TrialState.COMPLETE)[1:]
    ranked = [sorted(done[first : first + size], key=merit) for first in range(0, generations * size, size)]
    better = [trial for generation in ranked[-LAST_GENERATIONS:] for trial in generation[: size // 2]]
    centre = point_at(space, np.mean([places(space, trial.params) for trial in better], axis=0))
    return [centre, *(generation[0].params for generation in reversed(ranked))]
