"""What `self-tuning-pid` gains on BoilerFuelChange, at its default settings, on `validation` episodes.

Usage: python benchmarks/self_tuning.py
"""

import time
from typing import Any

import numpy as np

from baselines.controller import Memory
from baselines.imc import ImcPID
from baselines.self_tuning import SelfTuningPID
from fbc_envs import evaluate, make_task
from fbc_envs.tasks.boiler_fuel_change import PAPER_FUEL
from leaderboards.statistics import compare

EPISODES = 500


class Watched(SelfTuningPID):
    """Keeps its last state, which holds the counts and the model."""

    def act(self, seen: Any, memory: Memory) -> Any:
        self.last = memory
        return super().act(seen, memory)


def main() -> None:
    train, validation = (make_task("BoilerFuelChange", split=split) for split in ("train", "validation"))
    best = min(range(40, 61), key=lambda each: evaluate(ImcPID(train, lambda_=each), train, None, EPISODES).cost.mean())
    tuner = Watched(validation)
    cost = evaluate(tuner, validation, episodes=EPISODES).cost
    print(f"self-tuning-pid: mean ISE {cost.mean():,.0f} K² s, retuned in {np.mean(tuner.last['retunes'] > 0):.1%}")
    for name, fixed in (
        ("imc-pid", ImcPID(validation)),
        (f"λ = {best}, best on train", ImcPID(validation, lambda_=best)),
    ):
        theirs = evaluate(fixed, validation, episodes=EPISODES).cost
        ratio, low, high, _ = compared = compare(cost, theirs)
        print(f"{name}: {theirs.mean():,.0f}; ratio {ratio:.3f} ({low:.3f} to {high:.3f}), {compared.verdict}")
    before = time.process_time()
    evaluate(tuner, validation, episodes=100)
    print(f"100 episodes: {time.process_time() - before:.2f} s")

    paper = make_task(validation, scenario="paper")
    tuner = Watched(paper)
    cost, theirs = (evaluate(each, paper, episodes=100).cost.mean() for each in (tuner, ImcPID(paper)))
    miss = np.abs(tuner.last["model"]["gain"] / (PAPER_FUEL[0] * paper.plant.parameters.gain) - 1)
    print(f"paper scenario, 100 episodes: {np.sum(tuner.last['retunes'] > 0)} alarmed and retuned")
    print(f"gain within 15 % in {np.sum(miss < 0.15)}, median miss {np.median(miss):.1%}")
    print(f"ISE over imc-pid's: {cost / theirs:.2f}")


if __name__ == "__main__":
    main()
