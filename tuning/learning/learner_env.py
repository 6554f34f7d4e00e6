"""The native batch as a learner sees it: through its wrapper, with staggered episodes."""

import time

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.learned.wiring import PolicyWrapper
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Observations
from fbc_envs.sb3 import NativeVecEnv
from fbc_envs.task import Task
from tuning.learning.recipes import Recipe


class LearnerEnv(NativeVecEnv):
    """One step is one decision, paid by its mean reward. Of the infos it fills only what SB3's updates need."""

    def __init__(self, task: Task, wrapper: PolicyWrapper, recipe: Recipe) -> None:
        envs = recipe.envs
        super().__init__(task, envs, signals=False, render_mode=None)
        self.observation_space = Box(-wrapper.feature_bound, wrapper.feature_bound, dtype=np.float32)
        self.seconds = 0.0
        """Wall time spent in steps, the base controller's included."""
        self._wrapper, self._recipe = wrapper, recipe
        self._nobody = np.zeros(envs, bool)
        # First episodes are cut to different lengths. Otherwise every rollout would show one moment of the episode.
        self._horizon = min(recipe.horizon, task.steps)
        self._cuts = self._horizon * (1 + np.arange(envs)) // envs

    def reset(self) -> Observations:
        self._view = self._wrapper.see(super().reset(), None, ~self._nobody)
        return self._view.features

    def step_wait(self) -> VecEnvStepReturn:
        before = time.perf_counter()
        wrapper, batch, view = self._wrapper, self._batch, self._view
        rewards = np.zeros(self.num_envs)
        for _ in range(wrapper.wiring.repeat):
            observations, values, flags, _ = batch.step(wrapper.action(view, self._actions))
            rewards += values[engine.REWARD]
            earlier, view = view, wrapper.see(observations, view, self._nobody)
        tripped, steps = flags[engine.TERMINATED], batch.episodes["step"]
        if tripped.any():
            # The charge stands for the rest of the episode. Compressed as one sum it would make tripping pay, so it
            # is spread over those steps, and paid for as many decisions as the discount looks ahead.
            rewards[tripped] *= wrapper.wiring.repeat / (self.task.steps - steps[tripped] + 1)
        rewards /= wrapper.wiring.repeat
        if compression := self._recipe.compression:
            rewards = -np.log1p(-compression * rewards) / compression
        rewards[tripped] /= max(1 - self._recipe.gamma, 1 / self.task.steps)
        done = tripped | (steps >= self._cuts)
        infos: list[dict[str, object]] = [{}] * self.num_envs
        if done.any():
            for i in np.flatnonzero(done):
                infos[i] = {
                    "terminal_observation": view.features[i],
                    "TimeLimit.truncated": not tripped[i],
                }
            self._cuts[done] = self._horizon
            view = wrapper.see(batch.reset(done)[0], earlier, done)
        self._view = view
        self.seconds += time.perf_counter() - before
        return view.features, rewards.astype(np.float32), done, infos
