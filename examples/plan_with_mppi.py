"""Model predictive path integral control (MPPI), with branches of the environment as its model."""

import numpy as np

import baselines
import fbc_envs

TASK, EPISODES = "BoilerServo", 5
CANDIDATES, MOVES, REPEAT = 64, 10, 5  # A plan has 10 moves, and each is held for 5 steps.
FUTURES = 8  # With only one, the plan would prepare for a set-point step that is unlikely to come.
SPREAD, TEMPERATURE = np.geomspace(0.03, 2, CANDIDATES)[:, None], 0.003  # Some candidates are bold, and some fine.


def mppi(envs, look_ahead):
    """The cost of each episode of `envs`. `look_ahead(envs, seed)` gives CANDIDATES copies of each member."""
    rng, rewards = np.random.default_rng(0), 0.0
    plan = np.zeros((MOVES, envs.num_envs, 1, *envs.single_action_space.shape))
    for decision in range(envs.max_episode_steps // REPEAT):
        noise = rng.normal(size=(MOVES, envs.num_envs, CANDIDATES, plan.shape[-1]))
        candidates = np.clip(plan + SPREAD * noise, -1, 1).astype(np.float32)
        actions = candidates.reshape(MOVES, -1, plan.shape[-1]).repeat(REPEAT, axis=0)
        futures = (look_ahead(envs, decision * FUTURES + future) for future in range(FUTURES))
        costs = -sum(each.fast_step(actions)[1] for each in futures).reshape(-1, CANDIDATES)
        weights = np.exp((1 - costs / costs.min(axis=1, keepdims=True)) / TEMPERATURE)[..., None]
        plan = (candidates * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
        rewards += envs.fast_step(plan[:1, :, 0].repeat(REPEAT, axis=0))[1]
        plan = np.concatenate([plan[1:], plan[-1:]])
    return -rewards * envs.task.reward_scale


def branches(envs, seed):
    """The candidates of one member meet the same new future, so that only their actions differ."""
    return envs.branch(CANDIDATES, seed, shared=True)


if __name__ == "__main__":
    envs = fbc_envs.VectorEnv(TASK, EPISODES, "hold", split="validation")
    envs.reset(seed=0)
    print(f"MPPI: ISE {mppi(envs, branches).mean():.0f} K² s")
    mpc = baselines.make("mpc", TASK)
    costs = [fbc_envs.evaluate(mpc, TASK, episodes=1, seed=member).cost[0] for member in range(EPISODES)]
    print(f"mpc, on the same episodes: ISE {np.mean(costs):.0f} K² s")
