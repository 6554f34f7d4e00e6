"""The episodes on which every learning curve is measured, so that a user's curve compares with the shipped ones."""

from typing import Any

from fbc_envs.policies.evaluation import evaluate

CURVE_SPLIT, CURVE_EPISODES = "validation", 50
# Checkpoints are chosen on other episodes than those of seed 0, on which validation costs are reported.
CURVE_SEED = 1


def curve_cost(policy: Any, task: Any) -> float:
    """One point of a learning curve: the mean cost of `policy` on `task`, both as `evaluate` takes them."""
    return float(evaluate(policy, task, CURVE_SPLIT, CURVE_EPISODES, CURVE_SEED).cost.mean())
