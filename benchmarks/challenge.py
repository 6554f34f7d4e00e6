"""Does a learner's win survive when its rival gets the fittings that a control engineer would try next?

    python benchmarks/challenge.py [TASK ...]

The rival's set points may be offset, by a constant and on a single loop also with the set point, the fuel and the sun.
Its moves may be scaled, held within a dead band, and lengthened to take up backlash. CMA-ES tunes these and its own
settings together on `train` episodes. The result, or the plain rival if that is better on `validation`, meets the
learner on the leaderboard's `test` episodes.
By default this runs every task that a learner wins. It prints the rows of the table in docs/scoring.md.
"""

import functools
import sys
import tempfile

import numpy as np

import fbc_envs
import tuning
from baselines import Controller, Range
from baselines.controller import Memory
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks import TASKS
from fbc_envs.tasks.loop import LoopTask
from leaderboards import compare
from leaderboards.board import Board
from leaderboards.scoring.ranking import rank
from leaderboards.scoring.summary import bare
from tuning.learning.base_controller import Rival, best_rival
from tuning.studies.evolution import evolve

EPISODES, STEPS = 50, 54_000
"""Each generation has new episodes. The generations are `STEPS` over an episode's steps: from 30 to 90."""
SCHEDULED = ("setpoint", "fuel_long", "irradiance")


@functools.cache
def rival_of(task_id: str) -> Rival:
    return best_rival(fbc_envs.make_task(task_id, split="train"))


def offsets(task: Task) -> dict[str, tuple[list[str], str | None]]:
    """For each setting, the signals that it shifts, and the signal in proportion to which, if any."""
    names = task.observations.names
    if isinstance(task, LoopTask):
        by_signal = [None, *(name for name in SCHEDULED if name in names)]
        return {f"offset_by_{by}" if by else "offset": (["setpoint", "error"], by) for by in by_signal}
    errors = [name for name in names if name.endswith("_error") and "smoothed" not in name]
    return {f"{name}_offset": ([name], None) for name in errors}


class Fitted(Controller):
    """The task's rival with the fittings. At its defaults it is the rival."""

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        idle = dict.fromkeys(["dead_band", "backlash", *offsets(task)], 0.0)
        return {**rival_of(task.id).settings, "move_gain": 1.0, **idle}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        rival = rival_of(task.id).controller(task)
        own = {
            name: Range.around(rival.settings[name], 2) for name, span in rival.search_space(task).items() if span.log
        }
        # The ranges follow the rival's usual move, in half ranges of the action, and its usual error, in its scale.
        usual = fbc_envs.evaluate(rival, task, "train", EPISODES)
        band, error = min(8 * usual.travel.mean() / (task.steps * len(task.actions)), 0.04), 0.15
        if isinstance(task, LoopTask):
            error = np.sqrt(usual.cost.mean() / (task.steps * task.period)) / task.error_scale
        moves = {"move_gain": Range.around(1.0, 2), "dead_band": Range(0.0, band), "backlash": Range(-band, band)}
        return {**own, **moves, **dict.fromkeys(offsets(task), Range(-error, error))}

    def prepare(self) -> None:
        task, rival, seen = self.task, rival_of(self.task.id), self.task.observations
        self._rival = rival._replace(settings={name: self.settings[name] for name in rival.settings}).controller(task)
        self._constant, self._slopes = np.zeros(len(seen)), np.zeros((len(seen), len(seen)))
        for setting, (shifted, by) in offsets(task).items():
            size, columns = self.settings[setting] * seen[shifted[-1]].scale, [seen.index(name) for name in shifted]
            if by:
                self._slopes[seen.index(by), columns] += size / seen[by].scale
            else:
                self._constant[columns] += size
        # An action that is a position is observed under its own name. A rate is a move already.
        self._last = np.array([[float(name == action) for action in task.actions.names] for name in seen.names])

    def _shifted(self, seen: Array) -> Array:
        return seen + self._constant + (seen - self.task.observations.centre) @ self._slopes

    def start(self, seen: Array) -> Memory:
        return self._rival.start(self._shifted(seen))

    def act(self, seen: Array, memory: Memory) -> Array:
        settings, scale, last = self.settings, self.task.actions.scale, seen @ self._last
        move = (self._rival.act(self._shifted(seen), memory) - last) / scale
        size = np.maximum(settings["move_gain"] * np.abs(move) + settings["backlash"], 0.0)
        return last + scale * np.sign(move) * size * (np.abs(move) >= settings["dead_band"])


def challenge(task: Task, everywhere: bool) -> None:
    board = Board.read(task.id)
    ranking = rank(task, board.records, board)
    if not (verdict := ranking.verdict) or not (everywhere or verdict.verdict == "win"):
        return
    with tempfile.TemporaryDirectory() as folder:
        objective = tuning.Objective(task.id, Fitted, episodes=EPISODES)
        centre, *_ = evolve(objective, STEPS // task.steps, "challenge", folder)
    chosen = min(centre, objective.first_trial, key=lambda each: objective.measure(each, "validation", 200).cost)
    learned, fitted = ranking.records[verdict.learned].costs, Fitted(task, **chosen)
    found = compare(learned, fbc_envs.evaluate(fitted, task, "test", learned.shape[1]).cost)
    cells = bare(task.id), f"`{verdict.against}`", f"{verdict.ratio:.3f}", f"{found.ratio:.3f}"
    print("", *cells, f"{found.low:.3f} to {found.high:.3f}", found.verdict, "", sep=" | ", flush=True)
    print(", ".join(f"{name} {value:.3g}" for name, value in chosen.items()), file=sys.stderr, flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or TASKS:
        challenge(fbc_envs.make_task(name, split="test"), everywhere=len(sys.argv) > 1)
