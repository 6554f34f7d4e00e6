"""The studies behind the shipped settings: one rule, which grows with the number of settings.

A search by CMA-ES on a few new episodes a generation finds the region. A second study, on many fixed episodes, tries
the defaults and the search's last winners, and polishes the best. benchmarks/tuning_episodes.py measures how few
episodes overfit.
"""

import dataclasses
import hashlib
import json
import math
import time
from pathlib import Path
from typing import NamedTuple

from baselines.registry import SHIPPED, settings_path, shipped_settings, tunable
from baselines.settings_file import SettingsFile
from fbc_envs.errors import nearest
from fbc_envs.files import PathLike
from fbc_envs.registry import full_id, make_task, short_name, task_ids
from fbc_envs.task import Task
from tuning.studies import seeking_study
from tuning.studies.evolution import evolve
from tuning.studies.objective import Objective
from tuning.studies.samplers import population
from tuning.studies.study import tune

PAPER_REFERENCES = ("fbc/SolarBedServo-v0", "fbc/SolarBedClouds-v0")
"""The tasks whose reference is the PI of least IAE, as in the paper. Its study is frozen with the task."""


class Effort(NamedTuple):
    """What a row's two studies may spend."""

    episodes: int
    """Per trial of the second study, which polishes."""
    trials: int
    """Of the second study."""
    search_episodes: int
    """Per trial of the search."""
    search_trials: int
    """Of the search, with the defaults as the first."""


def rows(task_id: str) -> list[str]:
    """The rows of a task's ranking whose settings a study finds. The reference itself is never among them.

    Nor has a field task's reference a `-tuned` row: it was tuned on the task's own cost before it was frozen.
    """
    task = make_task(task_id)
    names = [name for name in tunable(task) if name != task.reference or not task.is_field]
    return [f"{name}-tuned" if name == task.reference else name for name in names]


def effort(task_id: str, row: str, budget: float = 1.0) -> Effort:
    """The rule. A share `budget` scales the trials and the episodes by its root each, and so the steps by itself."""
    objective = Objective(task_id, row)
    settings, share = len(objective.space), math.sqrt(budget)
    if objective.kind.costly or objective.task.episodes_per_thread:  # The controller or the plant is heavy.
        few, generations, trials = 24, 4 + 1.5 * settings, 20 + 3 * settings
    else:  # CMA-ES needs of the order of settings² trials to learn a narrow valley.
        few, generations, trials = 96, 6 + 0.8 * settings**2, 10 + 8 * settings
    return Effort(
        episodes=max(round(share * 10 * few), 2),
        trials=max(round(share * trials), 2),
        search_episodes=max(round(share * few), 2),
        search_trials=1 + max(round(share * generations), 1) * population(objective.space),
    )


def tune_row(task_id: str, row: str, root: Path, work_folder: PathLike, budget: float = 1.0) -> Path:
    """Run or resume a row's studies in `work_folder`, and write its settings under `root`.

    A reference that a study set can be named too, to see that it comes out again.
    """
    task = make_task(full_id(task_id))
    if row == task.reference and task.id in PAPER_REFERENCES:
        objective = Objective(make_task(task, cost="iae"), row, episodes=50)
        found = tune(objective, trials=100, sampler="tpe", polish=60, out=work_folder).settings_file
    elif row in rows(task.id) or (row == task.reference and task.is_field):
        found = _by_the_rule(task, row, budget, work_folder)
    else:
        raise nearest(f"tuned row of {task.id}", row, rows(task.id))
    return found.write(settings_path(row, task.id, root))


def _by_the_rule(task: Task, row: str, budget: float, folder: PathLike) -> SettingsFile:
    allowed = effort(task.id, row, budget)
    seeking = (task.id, row) == (seeking_study.TASK, seeking_study.CONTROLLER)
    kind = seeking_study.SeekingObjective if seeking else Objective
    rough, fine = kind(task, row, episodes=allowed.search_episodes), kind(task, row, episodes=allowed.episodes)
    # A changed task, range or controller gets new studies, where the old ones would refuse to go on, or mislead.
    behaviour = [rough.identity(), allowed, f"{rough.measure(rough.first_trial).cost:.9g}"]
    name = f"{short_name(task.id)}-{row}-{hashlib.sha256(json.dumps(behaviour).encode()).hexdigest()[:8]}"
    began, resumed = time.process_time(), any(Path(folder).rglob(f"{name}*"))
    candidates = evolve(rough, allowed.search_trials // population(rough.space), f"{name}-search", folder)
    candidates = candidates[: min(1 + len(fine.space), allowed.trials - 1)]
    polish = allowed.trials - 1 - len(candidates)
    tuned = tune(
        fine, trials=allowed.trials, sampler="cmaes", polish=polish, candidates=candidates, study=name, out=folder
    )
    record = {
        **tuned.settings_file.study,
        "budget": budget,
        "search_episodes": allowed.search_episodes,
        "search_trials": allowed.search_trials,
        # A learner's base is chosen by this cost, and a heavy tail needs more episodes than a study's usual check.
        "validation_episodes": allowed.episodes,
        "validation_cost": Objective.measure(fine, tuned.params, "validation").cost,
    }
    if not resumed:  # The time of an earlier process is not known.
        record["cpu_seconds"] = round(time.process_time() - began, 1)
    steps = tuned.settings_file.steps + allowed.search_trials * allowed.search_episodes * task.steps
    return dataclasses.replace(tuned.settings_file, steps=steps, study=record)


def settings_table(root: Path = SHIPPED) -> str:
    """The shipped settings as a Markdown table, for docs/tuning-reference.md."""
    lines = ["| task | row | settings | first trial | train | validation |", "|---|---|---|--:|--:|--:|"]
    for task in map(make_task, task_ids()):
        for row in (task.reference, *rows(task.id)):
            if stored := shipped_settings(row, task, root):
                lines.append(f"| {short_name(task.id)} | `{row}` | {' | '.join(_cells(stored))} |")
    return "\n".join(lines)


def _figure(value: float, digits: int) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.{digits}g}"


def _cells(stored: SettingsFile) -> list[str]:
    study = stored.study
    settings = (
        f"{name} {_figure(stored.settings[name], 3)}{' (edge)' * (name in study['edges'])}" for name in study["space"]
    )
    costs = (_figure(study[key], 5) for key in ("first_cost", "train_cost", "validation_cost"))
    return [", ".join(settings), *costs]
