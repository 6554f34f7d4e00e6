"""The study of `extremum-seeking` on `CfbAirTrim`, which must also keep the paper's claim of Bild 10.

The task's episodes start near the optimum, so their cost alone would choose a search too timid to find it from afar.
"""

from collections.abc import Mapping
from typing import Any

from fbc_envs.policies.evaluation import Policy, evaluate
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from tuning.studies.objective import Measures, Objective

TASK, CONTROLLER = "fbc/CfbAirTrim-v0", "extremum-seeking"
SETTLED_STEPS = 240  # the last two hours
SEARCHES, ALLOWED_EXCESS = 24, 0.025  # half of the 5 % that is claimed, as a margin for other noise


def paper_searches(policy: Policy, split: str, episodes: int) -> tuple[Array, dict[str, Array]]:
    """How far above the optimum's K each episode of the `paper` scenario settles, as a share; and the trajectories."""
    task = make_task(TASK, split=split, scenario="paper")
    paths, least = evaluate(policy, task, episodes=episodes, record=episodes).trajectories, task.optimal_cost(0, 1)
    assert least is not None
    return paths["cost"][-SETTLED_STEPS:].mean(axis=0) * task.steps / least - 1, paths


class SeekingObjective(Objective):
    """The usual value, raised by the share by which the worst search misses its allowance."""

    def identity(self) -> dict[str, Any]:
        return {**super().identity(), "limits": {"paper_excess": ALLOWED_EXCESS}}

    def measure(
        self, params: Mapping[str, float], split: str = "train", episodes: int | None = None, seed: int = 0
    ) -> Measures:
        measures = super().measure(params, split, episodes, seed)
        if measures.error:
            return measures
        excess, _ = paper_searches(self.controller(params), split, SEARCHES)
        return measures._replace(value=measures.value * (1 + max(float(excess.max()) - ALLOWED_EXCESS, 0.0)))
