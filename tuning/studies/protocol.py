"""The studies behind the shipped settings: one budget, sampler and seed for every controller on every task."""

import hashlib
import json
from pathlib import Path

from baselines.registry import SHIPPED, settings_path, shipped_settings, tunable
from baselines.settings_file import SettingsFile
from fbc_envs.errors import nearest
from fbc_envs.files import PathLike
from fbc_envs.registry import full_id, make_task, short_name, task_ids
from tuning.studies import seeking_study
from tuning.studies.objective import Objective
from tuning.studies.study import TRIALS, tune

EPISODES = 50
STUDIED_REFERENCES = ("fbc/SolarBedServo-v0", "fbc/SolarBedClouds-v0")
"""The tasks whose reference is the PI of least IAE, as in the paper, and is frozen with the task."""


def rows(task_id: str) -> list[str]:
    """The rows of a task's ranking whose settings a study finds. The reference itself is never among them."""
    reference = make_task(task_id).reference
    return [f"{name}-tuned" if name == reference else name for name in tunable(task_id)]


def tune_row(task_id: str, row: str, root: Path, work_folder: PathLike, trials: int | None = None) -> Path:
    """Run or resume a row's study in `work_folder`, and write its settings under `root`."""
    task = make_task(full_id(task_id))
    if row == task.reference and task.id in STUDIED_REFERENCES:
        task = make_task(task, cost="iae")
    elif row not in rows(task.id):
        raise nearest(f"tuned row of {task.id}", row, rows(task.id))
    seeking = (task.id, row) == (seeking_study.TASK, seeking_study.CONTROLLER)
    objective = (seeking_study.SeekingObjective if seeking else Objective)(task, row, episodes=EPISODES)
    trials = trials or TRIALS
    # A changed task, range or controller gets a new study, where the old one would refuse to go on, or mislead.
    behaviour = [objective.identity(), trials, f"{objective.measure(objective.first_trial).cost:.9g}"]
    name = f"{short_name(task.id)}-{row}-{hashlib.sha256(json.dumps(behaviour).encode()).hexdigest()[:8]}"
    tuned = tune(objective, trials=trials, polish=trials * 3 // 5, study=name, out=work_folder)
    return tuned.settings_file.write(settings_path(row, task.id, root))


def settings_table(root: Path = SHIPPED) -> str:
    """The shipped settings as a Markdown table, for docs/tuning.md."""
    lines = ["| task | row | settings | cost | first trial | train | validation |", "|---|---|---|---|--:|--:|--:|"]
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
    return [", ".join(settings), study["cost"], *costs]
