"""Does a learner's win survive when its rival gets the fittings that a control engineer would try next?

    python benchmarks/challenge.py [TASK ...]

The rival's set points may be offset, by a constant and on a single loop also with the set point, the fuel and the sun.
Its moves may be scaled, held within a dead band, and lengthened to take up backlash. CMA-ES tunes these and its own
settings together on `train` episodes, and the result meets the learner on the leaderboard's `test` episodes.
By default this runs every task that a learner wins.
"""

import functools
import sys
import tempfile

import numpy as np

import fbc_envs
import tuning
from baselines import Controller, Range
from baselines.controller import Memory
from fbc_envs.registry import short_name
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks import TASKS
from fbc_envs.tasks.loop import LoopTask
from leaderboards import compare
from leaderboards.board import Board
from leaderboards.ranking import rank
from tuning.learning.rival import best_rival

TRIALS, EPISODES = 240, 128
MOVES = {"move_gain": Range(0.3, 3.0, log=True), "dead_band": Range(0.0, 0.04), "backlash": Range(-0.01, 0.03)}
"""The last two are in half ranges of the action."""
SCHEDULED = ("setpoint", "fuel_long", "irradiance")
rival_of = functools.cache(best_rival)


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
        return {**rival_of(task).settings, **dict.fromkeys([*MOVES, *offsets(task)], 0.0), "move_gain": 1.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        rival = rival_of(task).controller(task)
        own = {
            name: Range.around(rival.settings[name], 2) for name, span in rival.search_space(task).items() if span.log
        }
        return {**own, **MOVES, **dict.fromkeys(offsets(task), Range(-0.5, 0.5))}

    def prepare(self) -> None:
        task, rival, seen = self.task, rival_of(self.task), self.task.observations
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
        tuned = tuning.tune(objective, trials=TRIALS, sampler="cmaes", out=folder)
    learned, fitted = ranking.records[verdict.learned].costs, Fitted(task, **tuned.params)
    found = compare(learned, fbc_envs.evaluate(fitted, task, "test", learned.shape[1]).cost)
    print(
        f"{short_name(task.id)}: {verdict.learned} costs {verdict.ratio:.3f} of {verdict.against}, and "
        f"{found.ratio:.3f} ({found.low:.3f} to {found.high:.3f}) with the fittings: a {found.verdict}\n  ",
        ", ".join(f"{name} {value:.3g}" for name, value in tuned.params.items()),
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or TASKS:
        challenge(fbc_envs.make_task(name, split="test"), everywhere=len(sys.argv) > 1)
