"""A hand-written training loop on the native vector environment: the cross-entropy method for a linear policy."""

import gymnasium as gym
import numpy as np

import baselines
import fbc_envs

TASK, CANDIDATES, EPISODES, ELITE = "fbc/SolarBedClouds-v0", 128, 4, 12

envs, rng = gym.make_vec(TASK, num_envs=CANDIDATES * EPISODES, autoreset_mode="hold"), np.random.default_rng(0)
width = envs.single_observation_space.shape[0]
mean, deviation = np.zeros(width), np.ones(width)
for generation in range(30):
    candidates = rng.normal(mean, deviation, (CANDIDATES, width))
    weights = np.repeat(candidates, EPISODES, axis=0)
    # Every candidate meets the same episodes.
    observations, _ = envs.reset(seed=[generation * EPISODES + i for i in range(EPISODES)] * CANDIDATES)
    returns = np.zeros(envs.num_envs)
    for _ in range(envs.spec.max_episode_steps):  # A member that trips earns 0 from then on.
        observations, rewards, _, _ = envs.unwrapped.fast_step((weights * observations).sum(axis=1, keepdims=True))
        returns += rewards
    elite = candidates[np.argsort(returns.reshape(CANDIDATES, EPISODES).mean(axis=1))[-ELITE:]]
    mean, deviation = elite.mean(axis=0), elite.std(axis=0) + 0.02

learned = fbc_envs.evaluate(lambda observations: observations[:, :] @ mean[:, None], TASK, split="validation")
reference = fbc_envs.evaluate(baselines.make("pi", TASK), TASK, split="validation")
print(f"score {learned.cost.mean() / reference.cost.mean():.3f}")
