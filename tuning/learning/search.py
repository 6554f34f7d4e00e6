"""The campaign's search of hyper-parameters: for each task and learner, a random search near the starting values."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from fbc_envs.files import PathLike, write_json
from fbc_envs.registry import full_id, short_name
from tuning.learning.learner_study import LearnerObjective, TunedLearner, tune_learner
from tuning.learning.recipes import VERSION, recipe_path, starting_recipe
from tuning.learning.registry import learner

TRIALS, LEAST_TRIALS = 16, 3
STEP_SHARE = 0.5
"""Of a training run, for each trial."""


def search_effort(task_id: str, algo: str, budget: float = 1.0) -> tuple[int, int]:
    """The trials, and the steps of each. Their product follows the share `budget`; pruning saves some of it."""
    trials = max(round(TRIALS * math.sqrt(budget)), LEAST_TRIALS)
    steps = budget * TRIALS * STEP_SHARE * starting_recipe(full_id(task_id), algo).steps / trials
    return trials, max(round(steps), 1)


def search_seed(task_id: str, algo: str) -> int:
    """The sampler's seed. With one seed for all, every task would try the same steps away from its start."""
    return int.from_bytes(hashlib.sha256(f"{task_id} {algo}".encode()).digest()[:3])


def search_row(
    task_id: str, algo: str, root: Path, work_folder: PathLike, budget: float = 1.0, settings_root: Path | None = None
) -> Path:
    """Run or resume a learner's study in `work_folder`, and write the winner under `root`, where `recipe` finds it.

    Each start has one trial, and the better one the rest. The tuned controllers are those under `settings_root`, by
    default `root`.
    """
    task_id = full_id(task_id)
    (trials, steps), seed = search_effort(task_id, algo, budget), search_seed(task_id, algo)

    def searched(change: Mapping[str, float], count: int) -> tuple[LearnerObjective, TunedLearner]:
        start = asdict(starting_recipe(task_id, algo, change))
        objective = LearnerObjective(task_id, algo, steps=steps, start=start, settings_root=settings_root or root)
        inputs = json.dumps([objective.identity(), objective.first_trial, trials, seed])
        name = f"{short_name(task_id)}-{algo}-{hashlib.sha256(inputs.encode()).hexdigest()[:8]}"
        # TPE would draw ten of these few trials from the whole space. The CMA-ES sampler draws them near a start that
        # is known to work; they are too few for it to adapt, so this is a random search.
        tuned = tune_learner(objective, trials=count, sampler="cmaes", seed=seed, study=name, out=work_folder)
        return objective, tuned

    starts = learner(algo).search_starts(starting_recipe(task_id, algo))
    firsts = {name: searched(change, 1)[1].study.trials[0] for name, change in starts.items()}
    better = min(firsts, key=lambda name: firsts[name].values)
    objective, tuned = searched(starts[better], trials + 1 - len(starts))
    spent = tuned.steps + sum(trial.user_attrs.get("steps", 0) for name, trial in firsts.items() if name != better)
    study = {
        "method": "random search",
        "seed": seed,
        "budget": budget,
        "trials": tuned.trials + len(starts) - 1,
        "pruned": tuned.pruned,
        "steps": steps,
        "fingerprint": objective.identity()["task fingerprint"],
        "first_values": {name: trial.value for name, trial in firsts.items()},
        "best_value": tuned.study.best_value,
        "validation_cost": tuned.validation_cost,
        "space": {name: [span.low, span.high] for name, span in objective.space.items()},
    }
    hyper = {**starts[better], **tuned.params}
    fields = {"task": task_id, "algo": algo, "hyper": hyper, "search_steps": spent, "study": study}
    return write_json(recipe_path(task_id, algo, root), "recipe", VERSION, fields)
