"""The native batch as a learner sees it: through its wrapper, with staggered episodes."""

import time

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.learned.wiring import PolicyWrapper, View
from fbc_envs.policies.evaluation import Policy
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch, Flags, Observations
from fbc_envs.runtime.records import Array
from fbc_envs.sb3 import NativeVecEnv
from fbc_envs.task import Task
from tuning.learning.sb3.hyper import Sb3Hyper


class Twins:
    """A controller on copies of a learner's episodes, and so under the same disturbances and noise."""

    def __init__(self, controller: Policy, originals: Batch) -> None:
        self._controller, self._originals = controller, originals
        self._batch = Batch(originals.task, originals.size, engine.HOLD)
        self._seen, _ = self._batch.reset_in_sequence(0)
        self._state, self._starting = None, np.ones(originals.size, bool)

    def begin(self, chosen: Flags, observations: Observations) -> None:
        """Copy the chosen episodes, which have just begun."""
        self._batch.episodes[chosen], self._seen[chosen] = self._originals.episodes[chosen], observations[chosen]
        self._starting |= chosen

    def rewards(self, steps: int) -> Array:
        """The mean reward of the next steps. A trip's charge is left out, as it would only add noise."""
        total = np.zeros(self._batch.size)
        for _ in range(steps):
            actions, self._state = self._controller.predict(self._seen, self._state, self._starting)
            self._seen, values, flags, _ = self._batch.step(actions)
            total += np.where(flags[engine.TERMINATED], 0.0, values[engine.REWARD])
            self._starting[:] = False
        return total / steps


class LearnerEnv(NativeVecEnv):
    """One step is one decision, paid by its mean reward, less what a `twin` earns on the same episode.

    Of the infos it fills only what SB3's updates need.
    """

    def __init__(self, task: Task, wrapper: PolicyWrapper, hyper: Sb3Hyper, twin: Policy | None = None) -> None:
        envs = hyper.envs
        super().__init__(task, envs, signals=False, render_mode=None)
        self.observation_space = Box(-wrapper.feature_bound, wrapper.feature_bound, dtype=np.float32)
        self.seconds = 0.0
        """Wall time spent in steps, the base controller's included."""
        self._wrapper, self._hyper = wrapper, hyper
        self._twins = Twins(twin, self._batch) if twin else None
        self._nobody = np.zeros(envs, bool)
        # First episodes are cut to different lengths. Otherwise every rollout would show one moment of the episode.
        self._horizon = min(hyper.horizon, task.steps)
        self._cuts = self._horizon * (1 + np.arange(envs)) // envs

    def reset(self) -> Observations:
        self._view = self._begin(super().reset(), None, ~self._nobody)
        return self._view.features

    def _begin(self, observations: Observations, view: View | None, chosen: Flags) -> View:
        if self._twins:
            self._twins.begin(chosen, observations)
        return self._wrapper.see(observations, view, chosen)

    def _compressed(self, rewards: Array) -> Array:
        compression = self._hyper.compression
        return -np.log1p(-compression * rewards) / compression if compression else rewards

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
        rewards = self._compressed(rewards / wrapper.wiring.repeat)
        rewards[tripped] /= max(1 - self._hyper.gamma, 1 / self.task.steps)
        if self._twins:
            rewards -= self._compressed(self._twins.rewards(wrapper.wiring.repeat))
        done = tripped | (steps >= self._cuts)
        infos: list[dict[str, object]] = [{}] * self.num_envs
        if done.any():
            for i in np.flatnonzero(done):
                infos[i] = {
                    "terminal_observation": view.features[i],
                    "TimeLimit.truncated": not tripped[i],
                }
            self._cuts[done] = self._horizon
            view = self._begin(batch.reset(done)[0], earlier, done)
        self._view = view
        self.seconds += time.perf_counter() - before
        return view.features, rewards.astype(np.float32), done, infos
