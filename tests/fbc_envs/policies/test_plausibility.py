import numpy as np
import pytest

import baselines
import fbc_envs
from fbc_envs.policies.plausibility import resemble_steps


@pytest.mark.parametrize("task_id", ["SolarBedClouds", "BoilerServo", "CfbAirTrim", "IncineratorLinear"])
def test_raw_observations_are_told_from_normalised_ones(task_id):
    envs, policy = fbc_envs.VectorEnv(task_id, 16, "SameStep"), baselines.make("hold", task_id)
    seen, rng = [envs.reset(seed=1)[0]], np.random.default_rng(0)
    held = policy.predict(seen[0])[0]
    for _ in range(envs.task.steps + 5):
        seen.append(envs.step(held + rng.normal(0, 0.3, held.shape))[0])
    raw = np.concatenate(seen)
    normalised = (raw - raw.mean(axis=0)) / np.sqrt(raw.var(axis=0) + 1e-8)
    ordinary, possible = resemble_steps(envs.task, np.vstack([raw[:-16], raw]), np.vstack([raw[16:], normalised]))
    steps = len(raw) - 16
    assert possible[:steps].all() and ordinary[:steps].mean() > 0.8
    assert ordinary[steps:].mean() < 0.001
