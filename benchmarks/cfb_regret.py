"""How much of the load curves' regret each controller removes on the `cfb` tasks, on `validation` episodes.

Regret is the cost above that of the true steady optimum; it includes what probing and moving cost.

Run: python benchmarks/cfb_regret.py [--episodes N] [--defaults]
"""

import argparse

import numpy as np

import baselines
from baselines.registry import controller_class, tunable
from fbc_envs import evaluate, make_task
from fbc_envs.policies.evaluation import MAX_RECORDED, Policy
from fbc_envs.task import Task
from fbc_envs.tasks.cfb.air_trim import PAPER_STARTS
from fbc_envs.tasks.cfb.cost import TERMS
from leaderboards.bounds.cfb import told_optimiser
from tuning.studies.seeking_study import paper_searches


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--defaults", action="store_true", help="use each class's defaults, not the shipped settings")
    options = parser.parse_args()

    def make(name: str, task: Task) -> Policy:
        return controller_class(name, task)(task) if options.defaults else baselines.make(name, task)

    for task_name in ("CfbAirTrim", "CfbLoadFollow", "CfbField"):
        task = make_task(task_name, split="validation")
        least = task.optimal_cost(0, options.episodes)
        costs = {name: evaluate(make(name, task), task, episodes=options.episodes).cost for name in tunable(task)}
        regrets = {name: (cost - least) / task.steps for name, cost in costs.items()}
        print(f"{task.id}: the optimum's mean K is {np.mean(least) / task.steps:.3f}")
        for name, regret in regrets.items():
            reference = regrets["load-curves"]
            print(
                f"  {name:22} {costs[name].sum() / least.sum() - 1:.1%} above it; regret {regret.mean():.3f}"
                f" per step (median {np.median(regret):.3f});"
                f" removes {1 - regret.mean() / reference.mean():.0%}, median {1 - np.median(regret / reference):.0%};"
                f" worse than the curves in {np.mean(regret > reference):.0%} of episodes"
            )
        if task.movement_weight:
            run = evaluate(make(task.reference, task), task, episodes=options.episodes, record=MAX_RECORDED)
            combustion = sum(run.trajectories[term][1:].mean(axis=1).sum() for term in TERMS)
            print(f"  movement is {1 - combustion / run.cost[:MAX_RECORDED].mean():.0%} of the reference's cost")
            told = told_optimiser(task, 0, options.episodes)
            print(f"  the told controller is {told.sum() / least.sum() - 1:.1%} above the optimum")

    task, runs = make_task("CfbAirTrim", split="validation", scenario="paper"), 16 * len(PAPER_STARTS)
    print("Bild 10: K over the last two hours, above the optimum's")
    for name in tunable(task):
        excess, _ = paper_searches(make(name, task), "validation", runs)
        by_start = ", ".join(f"{each:.1%}" for each in excess.reshape(-1, len(PAPER_STARTS)).mean(axis=0))
        print(
            f"  {name:22} by start {by_start}; worst {excess.max():.1%}; within 5 %: {np.sum(excess < 0.05)} of {runs}"
        )


if __name__ == "__main__":
    main()
