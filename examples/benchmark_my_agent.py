"""Train a small agent with three seeds on two tasks, and rank it beside the shipped controllers and learners."""

import numpy as np

import fbc_envs
import leaderboards


class LinearPolicy:
    def __init__(self, gains):
        self.gains = gains

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return observation[:, 2:4] @ self.gains, state  # the control error and its integral, for a batch


def train(task, seed):
    """Random search on `train` episodes. Your own algorithm goes here."""
    rng, gains, least = np.random.default_rng(seed), np.full((2, 1), 0.1), np.inf
    for _ in range(20):
        trial = gains * rng.lognormal(sigma=0.7, size=gains.shape)
        cost = fbc_envs.evaluate(LinearPolicy(trial), task, "train", episodes=16, seed=seed).cost.mean()
        if cost < least:
            gains, least = trial, cost
    return LinearPolicy(gains)


tasks = ["BoilerServo", "SolarBedServo"]
agents = {task: [train(task, seed) for seed in range(3)] for task in tasks}

benchmark = leaderboards.bench({"random-search": agents}, episodes=100)
print(benchmark.aggregate().round(3).to_string())  # one score over the tasks, with its interval
print(benchmark.to_latex())  # the table for your paper
benchmark.report("report.html")  # rankings, episodes and charts
