"""Ten million random and extreme steps per task: no NaN, nothing outside the observation space, no growth in memory.

    python benchmarks/soak.py [STEPS]

It reads the peak resident memory from `resource`, so it needs Linux or macOS. The exit status is 1 on any fault.
"""

import resource
import sys

import gymnasium as gym
import numpy as np

import fbc_envs

SIZE = 1024
ALLOWED_GROWTH = 0.02


def soak(task_id: str, split: str, steps: int) -> tuple[int, int, float]:
    """Faulty steps, finished episodes, and the growth of peak memory after the first tenth."""
    envs, rng = gym.make_vec(task_id, SIZE, split=split), np.random.default_rng(0)
    envs.reset(seed=0)
    shape, space = envs.action_space.shape, envs.single_observation_space
    # Members redraw their action every step or rarely, within the space or far outside it.
    often, reach = np.resize([1.0, 0.1, 0.01, 0.001], SIZE)[:, None], np.resize([1.0, 0.1, 1e6], SIZE)[:, None]
    actions, faults, episodes, settled = np.zeros(shape), 0, 0, 1
    for step in range(rounds := -(-steps // SIZE)):
        actions = np.where(rng.random((SIZE, 1)) < often, reach * rng.uniform(-1, 1, shape), actions)
        observations, rewards, terminated, truncated, info = envs.step(actions.astype(np.float32))
        inside = (space.low <= observations).all() and (observations <= space.high).all()
        faults += not (inside and np.isfinite([rewards, *info.values()]).all())
        episodes += int((terminated | truncated).sum())
        if step == rounds // 10:
            settled = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return faults, episodes, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / settled - 1


def main() -> int:
    steps, failed = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10_000_000, False
    for task_id in fbc_envs.task_ids():
        for split in ("train", "shift"):
            faults, episodes, growth = soak(task_id, split, steps // 2)
            print(
                f"{task_id} {split}: {steps // 2:,} steps, {episodes:,} episodes, {faults} faults, memory {growth:+.1%}"
            )
            failed |= faults > 0 or growth > ALLOWED_GROWTH
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
