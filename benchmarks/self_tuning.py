"""What `self-tuning-pid` gains, with the paper's settings and as shipped, on `validation` episodes.

Usage: python benchmarks/self_tuning.py [BoilerField]     By default the task is BoilerFuelChange.
"""

import sys
from typing import Any

import numpy as np

import baselines
from baselines.controller import Memory
from baselines.loop import change_detection
from baselines.loop.self_tuning import SelfTuningPID
from fbc_envs import Task, evaluate, make_task
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.boiler.fuel_change import PAPER_FUEL, BoilerFuelChange
from leaderboards.scoring.statistics import compare

EPISODES, FEW, FIELD = 500, 100, 40


class Watched(SelfTuningPID):
    """Keeps its last state, which holds the counts and the model."""

    stateless = True  # No action depends on `last`, and `evaluate` then runs this object and not a copy.

    def act(self, seen: Any, memory: Memory) -> Any:
        self.last = memory
        return super().act(seen, memory)


class SameFuel(BoilerFuelChange):
    """Only the heat input changes."""

    def setup(self) -> dict[str, Any]:
        setup = super().setup()
        return {**setup, "draw": {**setup["draw"], **dict.fromkeys(("gain", "t3", "dead_time"), (1.0, 1.0))}}


def run(task: Task, episodes: int, settings: dict[str, float]) -> tuple[Array, Memory]:
    tuner = Watched(task, **settings)
    return evaluate(tuner, task, episodes=episodes).cost, tuner.last


def main() -> None:
    task = make_task("BoilerFuelChange", split="validation")
    paper = make_task(task, scenario="paper")
    for label, settings in (("defaults", {}), ("shipped", baselines.make("self-tuning-pid", task).settings)):
        cost, state = run(task, EPISODES, settings)
        print(f"{label}: mean ISE {cost.mean():,.0f} K² s, retuned in {np.mean(state['retunes'] > 0):.1%}")
        for name in ("imc-pid", "imc-pid-tuned", "pid"):
            paired = compare(cost, evaluate(baselines.make(name, task), task, episodes=EPISODES).cost)
            print(f"  over {name}: {paired.ratio:.3f} ({paired.low:.3f} to {paired.high:.3f}), {paired.verdict}")
        _, state = run(SameFuel(split="validation"), FEW, settings)
        print(f"  unchanged boiler, {FEW} episodes: retuned in {np.sum(state['retunes'] > 0)}")
        cost, state = run(paper, FEW, settings)
        miss = np.abs(state["model"]["gain"] / (PAPER_FUEL[0] * paper.plant.parameters.gain) - 1)
        fixed = evaluate(baselines.make("imc-pid", paper), paper, episodes=FEW).cost
        print(
            f"  paper scenario, {FEW} episodes: retuned in {np.sum(state['retunes'] > 0)}; gain within 15 % in"
            f" {np.sum(miss < 0.15)}, median miss {np.median(miss):.1%};"
            f" ISE over imc-pid's {cost.mean() / fixed.mean():.2f}"
        )


def field() -> None:
    """Why it seldom retunes on BoilerField, and what retuning costs there."""
    task = make_task("BoilerField", split="validation")
    shipped = baselines.make("self-tuning-pid", task).settings
    fixed = evaluate(baselines.make("imc-pid", task), task, episodes=FIELD, record=FIELD)
    print(f"imc-pid: movement is {np.nansum(fixed.trajectories['movement_cost']) / fixed.cost.sum():.0%} of its cost")
    usual = change_detection.LEAST_FIT, change_detection.GAIN_DOUBT
    for label, checks in (("shipped", usual), ("without the checks of fit and of the gain's error", (-np.inf, np.inf))):
        change_detection.LEAST_FIT, change_detection.GAIN_DOUBT = checks
        cost, state = run(task, FIELD, shipped)
        alarmed, retuned = (np.sum(state[name] > 0) for name in ("alarms", "retunes"))
        ratio = cost.mean() / fixed.cost.mean()
        print(
            f"{label}: of {FIELD} episodes, alarm in {alarmed}, retuned in {retuned}; cost over imc-pid's {ratio:.3f}"
        )


if __name__ == "__main__":
    field() if sys.argv[1:] == ["BoilerField"] else main()
