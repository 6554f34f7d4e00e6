"""Does `ppo` still win `SolarBedServo` when `lqg`, too, may leave its set point?

    python benchmarks/hedged_setpoint.py

The next set point lies towards the middle of the range on average, so aiming a little that way shortens the next step.
The share is chosen on `validation` episodes, and measured on the leaderboard's `test` episodes.
"""

from typing import Any

import numpy as np

import baselines
import fbc_envs
from fbc_envs.tasks.loop import LoopTask
from leaderboards import compare
from leaderboards.board import published_episodes
from leaderboards.contenders import shipped
from leaderboards.nominal_loop import offsets

SHARES = (0.0, 0.02, 0.04, 0.06, 0.08, 0.1)


class Hedged:
    """`lqg`, shown a set point that is moved by `share` of its distance to the middle of the range."""

    def __init__(self, task: LoopTask, share: float) -> None:
        self._task, self._share, self._lqg = task, share, baselines.make("lqg", task)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        signals = self._task.observations
        seen, columns = signals.physical(observation), [signals.index("setpoint"), signals.index("error")]
        seen[:, columns] += self._share * (np.mean(self._task.setpoints) - seen[:, columns[:1]])
        return self._lqg.predict(signals.scaled(seen), state, episode_start)


def costs(policy: Any, task: LoopTask, split: str) -> np.ndarray:
    return fbc_envs.evaluate(policy, task, split, published_episodes(task.id, split)).cost


if __name__ == "__main__":
    task = fbc_envs.make_task("SolarBedServo")
    assert isinstance(task, LoopTask)
    share = min(SHARES, key=lambda each: costs(Hedged(task, each), task, "validation").mean())
    hedged = Hedged(task, share)
    learned = np.array([costs(each, task, "test") for each in shipped("ppo", task).policies()])
    found = compare(learned, costs(hedged, task, "test"))
    print(f"lqg hedged by {share:.0%} leaves an offset of {offsets([hedged], task)[0]:.2f} K")
    print(f"ppo costs {found.ratio:.3f} times as much ({found.low:.3f} to {found.high:.3f}): a {found.verdict}")
