"""Demonstrations for a learner to imitate before it learns."""

import numpy as np

from baselines.controller import Controller
from baselines.learned.residual import Floats
from baselines.learned.wiring import PolicyWrapper
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch
from fbc_envs.task import Task

MAX_SAMPLES = 200_000


def demonstrations(
    task: Task, teacher: Controller, wrapper: PolicyWrapper, episodes: int, noise: float, seed: int
) -> tuple[Floats, Floats]:
    """What a network would see at its decisions in the teacher's episodes, and the outputs that give its actions.

    The plant gets those outputs with `noise`, so that the samples also show the way back from a small mistake.
    """
    repeat, random = wrapper.wiring.repeat, np.random.default_rng(seed)
    batch, share = Batch(task, episodes, engine.HOLD), MAX_SAMPLES * repeat / (episodes * task.steps)
    observations, _ = batch.reset_in_sequence(seed)
    view, state, nobody, features, outputs = None, None, np.zeros(episodes, bool), [], []
    for step in range(task.steps):
        view = wrapper.see(observations, view, nobody)
        wanted, state = teacher.predict(observations, state)
        if step % repeat == 0:
            output = np.clip(wanted / wrapper.wiring.bound, -1, 1)
            kept = ~batch.episodes["ended"] & (random.random(episodes) < share)
            features.append(view.features[kept])
            outputs.append(output[kept])
            action = wrapper.action(view, np.clip(random.normal(output, noise), -1, 1).astype(np.float32))
        observations, *_ = batch.step(action)
    return np.concatenate(features), np.concatenate(outputs)
