"""The compiled loops that run any task's kernels over a batch of episodes."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.devices import draw_faults
from fbc_envs.runtime.draws import mix
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Kernels

# Rows of the `values` array; the task's reported signals follow.
REWARD, COST, VIOLATION, REPORTED = 0, 1, 2, 3
# Rows of the `flags` array.
TERMINATED, TRUNCATED = 0, 1
# What `step` does with an episode that has ended.
RESTART, HOLD, REFUSE = 0, 1, 2
# What `step` returns in place of the number of ended episodes when it has changed nothing.
BAD_ACTION, NEEDS_RESET = -1, -2
# Observations are gathered for this many episodes and then scaled together, which the compiler can vectorise.
BLOCK = 16


class Engine(NamedTuple):
    reset: Callable[..., None]
    step: Callable[..., int]


@kernel
def _open(setup: Record, episode: Record) -> None:
    """Move on to the next episode of this seed."""
    episode.count += 1
    episode.key = mix(mix(setup.stream, episode.seed), episode.count)
    episode.serial = np.int64(episode.seed >> np.uint64(62) ^ episode.seed & np.uint64(2**62 - 1)) + episode.count
    episode.step = 0
    episode.ended = False
    episode.tripped = False
    episode.total_cost = 0.0
    episode.total_travel = 0.0
    episode.violating_steps = 0
    draw_faults(setup, episode)


@functools.cache
def engine(kernels: Kernels, layout: str, threaded: bool) -> Engine:
    """The two entry points for a task's kernels, on records of one layout."""
    begin, advance, observe, report = kernels

    def reset(setups: Any, episodes: Any, chosen: NDArray[np.bool_], observations: Any, values: Array) -> None:
        setup = setups[0]
        for i in range(len(episodes)):
            episode = episodes[i]
            if chosen[i]:
                _open(setup, episode)
                begin(setup, episode)
                values[COST, i] = values[VIOLATION, i] = 0.0
            _emit(setup, observe(setup, episode), report(setup, episode), i, observations, values)

    def step(setups: Any, episodes: Any, actions: Any, observations: Any, values: Array, flags: Any) -> int:
        setup = setups[0]
        for i in range(len(episodes)):
            for j in range(len(setup.action_centre)):
                if not math.isfinite(actions[i, j]):
                    return BAD_ACTION
            if setup.after_end == REFUSE and episodes[i].ended:
                return NEEDS_RESET
        ended = 0
        for i in range(len(episodes)):
            episode = episodes[i]
            cost, violated = 0.0, False
            if not episode.ended:
                for j in range(len(setup.action_centre)):
                    clipped = min(max(np.float64(actions[i, j]), -1.0), 1.0)
                    episode.action[j] = setup.action_centre[j] + setup.action_scale[j] * clipped
                cost, travel, violated, episode.tripped = advance(setup, episode)
                episode.step += 1
                episode.ended = episode.tripped or episode.step >= setup.steps
                episode.total_cost += cost
                episode.total_travel += travel
                episode.violating_steps += violated
            elif setup.after_end == RESTART:
                _open(setup, episode)
                begin(setup, episode)
            values[REWARD, i] = 0.0 - cost * setup.reward_gain
            values[COST, i] = cost
            values[VIOLATION, i] = violated
            flags[TERMINATED, i] = episode.tripped
            flags[TRUNCATED, i] = episode.ended and not episode.tripped
            ended += episode.ended
            _emit(setup, observe(setup, episode), report(setup, episode), i, observations, values)
        return ended

    return Engine(compiled(reset), compiled(step, nogil=threaded))


@kernel
def _emit(setup: Record, observed: Any, reported: Any, i: int, observations: Any, values: Array) -> None:
    for j in range(len(reported)):
        values[REPORTED + j, i] = reported[j]
    width, place = np.uint64(len(observed)), np.uint64(i) % np.uint64(BLOCK)
    for j in range(len(observed)):
        setup.gathered[place * width + np.uint64(j)] = observed[j]
    if place == BLOCK - 1 or i == len(observations) - 1:
        first, flat = np.uint64(i) * width - place * width, observations.flat
        for j in range(place * width + width):
            value = (setup.gathered[j] - setup.observation_centre[j]) * setup.observation_gain[j]
            flat[first + j] = min(max(value, -setup.observation_bound[j]), setup.observation_bound[j])
