"""The gates of the field tasks, on `validation` episodes. The exit status is 1 if a task fails one.

    python benchmarks/field_gates.py [TASK...]

tests/fbc_envs/tasks/test_gates.py runs the same functions on fewer episodes.
"""

import importlib
import sys
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import baselines
import fbc_envs
from fbc_envs.tasks.loop import LoopTask

MOST_TAIL, LEAST_MARGIN, MOST_SAVING, LEAST_ROOM = 0.1, 2.0, 0.01, 0.1
FIELD_TASKS = [task_id for task_id in fbc_envs.task_ids() if "Field-" in task_id]


def reference_run(task: fbc_envs.Task, episodes: int, record: int = 0) -> fbc_envs.Result:
    return fbc_envs.evaluate(baselines.make(task.reference, task), task, episodes=episodes, record=record)


def tail_share(task: fbc_envs.Task, episodes: int) -> float:
    """The share of the reference's cost that the costliest hundredth of the episodes carries."""
    costs = np.sort(reference_run(task, episodes).cost)
    return float(costs[-(episodes // 100) :].sum() / costs.sum())


def room(task: fbc_envs.Task, episodes: int) -> float:
    """The share of the reference's cost that a controller saves which is told the hidden values."""
    module = importlib.import_module(f"leaderboards.bounds.{task.plant.name.replace('-', '_')}")
    return float(
        1 - module.YARDSTICKS[task.id].cost(task, 0, episodes).sum() / reference_run(task, episodes).cost.sum()
    )


def movement_share(task: LoopTask, episodes: int) -> float:
    """The share of the reference's cost that is charged for moving the feeder."""
    run = reference_run(task, episodes, record=episodes)
    return float(task.move_charge * np.square(np.diff(run.trajectories["fuel"], axis=0)).sum() / run.cost.sum())


def gain_margin(task: LoopTask) -> float:
    """The largest factor on the nominal plant's gain at which a kick still dies away under the reference, to 1 %."""
    gains, kick = np.geomspace(1, 10, 232), 0.01
    quiet = task.quiet(gains, kick=kick, steps=2000)
    runs = fbc_envs.evaluate(baselines.make(task.reference, task), quiet, episodes=len(gains), record=len(gains))
    late = np.abs(runs.trajectories["bed_temperature"] - runs.trajectories["setpoint"])[-200:].max(axis=0)
    return float(gains[np.cumprod(late < kick / 2) > 0].max(initial=0.0))


class Biased:
    """The reference, shown set points that lie the share `bias` nearer the middle of their range.

    A task with a single set point has no middle to lean toward, so there it is moved by `bias` of `error_scale`.
    """

    def __init__(self, task: LoopTask, bias: float) -> None:
        self.task, self.bias, self.reference = task, bias, baselines.make(task.reference, task)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        signals, (lowest, highest) = self.task.observations, self.task.setpoints
        seen = signals.physical(observation)
        for name, source in (("error", "setpoint"), ("setpoint", "setpoint"), ("next_setpoint", "next_setpoint")):
            if name in signals.names:
                toward = (lowest + highest) / 2 - seen[:, signals.index(source)]
                seen[:, signals.index(name)] += self.bias * (toward if lowest < highest else self.task.error_scale)
        return self.reference.predict(signals.scaled(seen), state, episode_start)


def bias_saving(task: LoopTask, episodes: int) -> float:
    """The share of the reference's cost that a bias of its set point saves, tuned on `train`."""

    def cost(bias: float, split: str) -> float:
        return float(fbc_envs.evaluate(Biased(task, bias), task, split, episodes).cost.sum())

    least = 0.0 if task.setpoints[0] < task.setpoints[1] else -0.2
    best = minimize_scalar(cost, bounds=(least, 0.2), args=("train",), options={"xatol": 0.003}).x
    return 1 - cost(best, task.split) / cost(0.0, task.split)


def main() -> int:
    failed = False
    print(
        "| task | costliest 1 % | room | movement | gain margin | a bias saves |\n| --- | --: | --: | --: | --: | --: |"
    )
    for name in sys.argv[1:] or FIELD_TASKS:
        task = fbc_envs.make_task(name, split="validation")
        tail, saved = tail_share(task, 2000), room(task, 200)
        failed |= tail >= MOST_TAIL or saved < LEAST_ROOM
        loop = "- | - | -"
        if isinstance(task, LoopTask):
            margin, saving = gain_margin(task), bias_saving(task, 1000)
            failed |= margin < LEAST_MARGIN or saving >= MOST_SAVING
            loop = f"{movement_share(task, 1000):.1%} | {margin:.2f} | {saving:.2%}"
        print(f"| {task.id} | {tail:.1%} | {saved:.1%} | {loop} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
