"""How much of the load curves' regret each controller removes on the `cfb` tasks, on `validation` episodes.

Regret is the cost above that of the true steady optimum; it includes what probing costs.

Run: python benchmarks/cfb_regret.py [--episodes N] [--defaults]
"""

import argparse

import numpy as np

import baselines
from baselines.registry import controller_class
from fbc_envs import evaluate, make_task
from fbc_envs.evaluation import Policy
from fbc_envs.task import Task
from fbc_envs.tasks.cfb_air_trim import PAPER_STARTS
from tuning.studies.seeking_study import paper_searches

SEEKERS = ("extremum-seeking", "extremum-seeking-sine")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--defaults", action="store_true", help="use each class's defaults, not the shipped settings")
    options = parser.parse_args()

    def make(name: str, task: Task) -> Policy:
        return controller_class(name, task)(task) if options.defaults else baselines.make(name, task)

    for task_name in ("CfbAirTrim", "CfbLoadFollow"):
        task = make_task(task_name, split="validation")
        least = task.optimal_cost(0, options.episodes)
        regrets = {
            name: (evaluate(make(name, task), task, episodes=options.episodes).cost - least) / task.steps
            for name in (task.reference, *SEEKERS)
        }
        print(f"{task.id}: the optimum's mean K is {np.mean(least) / task.steps:.3f}")
        for name, regret in regrets.items():
            reference = regrets[task.reference]
            print(
                f"  {name:22} regret {regret.mean():.3f} per step (median {np.median(regret):.3f});"
                f" removes {1 - regret.mean() / reference.mean():.0%}, median {1 - np.median(regret / reference):.0%};"
                f" worse than the curves in {np.mean(regret > reference):.0%} of episodes"
            )

    task, runs = make_task("CfbAirTrim", split="validation", scenario="paper"), 16 * len(PAPER_STARTS)
    print("Bild 10: K over the last two hours, above the optimum's")
    for name in SEEKERS:
        excess, _ = paper_searches(make(name, task), "validation", runs)
        by_start = ", ".join(f"{each:.1%}" for each in excess.reshape(-1, len(PAPER_STARTS)).mean(axis=0))
        print(
            f"  {name:22} by start {by_start}; worst {excess.max():.1%}; within 5 %: {np.sum(excess < 0.05)} of {runs}"
        )


if __name__ == "__main__":
    main()
