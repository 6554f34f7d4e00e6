"""The search behind the shipped recipes: one learner's study for each task and algorithm."""

import hashlib
import json
import math
from dataclasses import asdict
from pathlib import Path

from fbc_envs.files import PathLike, write_json
from fbc_envs.registry import full_id, short_name
from tuning.learning.learner_study import LearnerObjective, tune_learner
from tuning.learning.recipes import VERSION, recipe_path, starting_recipe

TRIALS, LEAST_TRIALS = 16, 3
STEP_SHARE = 0.5
"""Of a training run, for each trial."""


def search_effort(task_id: str, algo: str, budget: float = 1.0) -> tuple[int, int]:
    """The trials, and the steps of each. Their product follows the share `budget`; pruning saves some of it."""
    trials = max(round(TRIALS * math.sqrt(budget)), LEAST_TRIALS)
    steps = budget * TRIALS * STEP_SHARE * starting_recipe(full_id(task_id), algo).steps / trials
    return trials, max(round(steps), 1)


def search_row(
    task_id: str, algo: str, root: Path, work_folder: PathLike, budget: float = 1.0, settings_root: Path | None = None
) -> Path:
    """Run or resume a learner's study in `work_folder`, and write the winner under `root`, where `recipe` finds it.

    The tuned controllers are those under `settings_root`, by default `root`.
    """
    task_id = full_id(task_id)
    trials, steps = search_effort(task_id, algo, budget)
    start = asdict(starting_recipe(task_id, algo))
    objective = LearnerObjective(task_id, algo, steps=steps, start=start, settings_root=settings_root or root)
    digest = hashlib.sha256(json.dumps([objective.identity(), objective.first_trial, trials]).encode()).hexdigest()
    # TPE would draw ten of these few trials from the whole space. CMA-ES stays near a recipe that is known to work.
    name = f"{short_name(task_id)}-{algo}-{digest[:8]}"
    tuned = tune_learner(objective, trials=trials, sampler="cmaes", study=name, out=work_folder)
    study = {
        "budget": budget,
        "trials": tuned.trials,
        "pruned": tuned.pruned,
        "steps": steps,
        "fingerprint": objective.identity()["task fingerprint"],
        "first_value": tuned.study.trials[0].value,
        "best_value": tuned.study.best_value,
        "validation_cost": tuned.validation_cost,
        "space": {name: [span.low, span.high] for name, span in objective.space.items()},
    }
    fields = {"task": task_id, "algo": algo, "hyper": tuned.params, "search_steps": tuned.steps, "study": study}
    return write_json(recipe_path(task_id, algo, root), "recipe", VERSION, fields)
