import numpy as np
import pytest

import fbc_envs
from fbc_envs.policies.evaluation import evaluate_all
from leaderboards.running.methods import shipped


@pytest.mark.parametrize(
    ("task_id", "row"),
    [("SolarBedServo", "hold"), ("BoilerServo", "lqg"), ("BoilerFuelChange", "residual-ppo"), ("CfbAirTrim", "sac")],
)
@pytest.mark.parametrize("record", [1, 3])
def test_it_gives_what_each_policy_does_alone_on_each_task(task_id, row, record):
    task = fbc_envs.make_task(task_id, split="test", steps=150)
    tasks = [task, fbc_envs.make_task(task, split="shift"), fbc_envs.make_task(task, faults={"noise": 2})]
    policies = shipped(row, task).policies()
    for variant, results in zip(tasks, evaluate_all(policies, tasks, 3, seed=7, record=record), strict=True):
        for place, (policy, found) in enumerate(zip(policies, results, strict=True)):
            alone = fbc_envs.evaluate(policy, variant, episodes=3, seed=7, record=record)
            assert found.split == alone.split
            for name in ("cost", "travel", "violations", "trips", "steps", "reversals"):
                np.testing.assert_allclose(getattr(found, name), getattr(alone, name), rtol=1e-6)
            for name in alone.trajectories if place == 0 or record == 3 else ():
                np.testing.assert_allclose(found.trajectories[name], alone.trajectories[name], rtol=1e-5)


def test_actors_of_different_builds_run_apart():
    task = fbc_envs.make_task("BoilerServo", split="test")
    policies = [shipped(row, task).policies()[0] for row in ("ppo", "sac")]
    costs = [fbc_envs.evaluate(each, task, episodes=2).cost.tolist() for each in policies]
    assert [each.cost.tolist() for each in evaluate_all(policies, [task], 2)[0]] == costs
