"""The compiled loops that run any task's kernels over a batch of episodes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled, kernel, unchecked
from fbc_envs.runtime.devices import draw_faults, split_cost
from fbc_envs.runtime.draws import mix
from fbc_envs.runtime.kernels import Kernels
from fbc_envs.runtime.randomizing import draw_plant, use_plant
from fbc_envs.runtime.records import Array, Record

# Rows of the `values` array; the task's reported signals follow.
REWARD, COST, VIOLATION, REPORTED = 0, 1, 2, 3
# Rows of the `flags` array.
TERMINATED, TRUNCATED = 0, 1
# What `step` does with an episode that has ended.
RESTART, HOLD, REFUSE = 0, 1, 2
# What `step` returns in place of the number of ended episodes when it has changed nothing.
BAD_ACTION, NEEDS_RESET = -1, -2
# What it returns after a whole step in which a cost was negative or no number.
ODD_COST = -3
# Observations are gathered for this many episodes and then scaled together, which the compiler can vectorise.
BLOCK = 16


class Engine:
    """The entry points for a task's kernels, on records of one layout. Each is compiled when it is first used.

    The steps take `(setups, episodes, actions, observations, values, flags)`, all C-ordered, and check no type.
    """

    def __init__(self, kernels: Kernels, setup: np.dtype[np.void], episode: np.dtype[np.void], threaded: bool) -> None:
        begin, advance, observe, report = *kernels[:3], kernels.report or kernels.observe
        self.reset = compiled(_resetting(begin, observe, report))
        """Gives how many values `observe` and `report` return. It stops at once where they do not fit the arrays."""
        self.steps = [
            compiled(_stepping(begin, advance, observe, report, fast), nogil=threaded) for fast in (False, True)
        ]
        matrices = (np.empty((0, 0), kind) for kind in (np.float32, np.float32, float, bool))
        self._like = (np.empty(0, setup), np.empty(0, episode), *matrices)

    @functools.cached_property
    def step(self) -> Callable[..., int]:
        """Gives how many episodes have ended, or a code."""
        return unchecked(self.steps[0], *self._like)

    @functools.cached_property
    def fast_step(self) -> Callable[..., int]:
        """`step` without the report. `actions` may hold rows for several steps in turn, whose costs add up."""
        return unchecked(self.steps[1], *self._like)


engine = functools.cache(Engine)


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
    split_cost(setup, episode, 0.0, 0.0)
    draw_plant(setup, episode)


def _resetting(begin: Any, observe: Any, report: Any) -> Callable[..., tuple[int, int]]:
    def reset(setups: Any, episodes: Any, chosen: NDArray[np.bool_], observations: Any, values: Array) -> Any:
        setup, widths = setups[0], (observations.shape[1], len(values) - REPORTED)
        for i in range(len(episodes)):
            episode = episodes[i]
            use_plant(setup, episode)
            if chosen[i]:
                _open(setup, episode)
                begin(setup, episode)
                values[COST, i] = values[VIOLATION, i] = 0.0
            observed, reported = observe(setup, episode), report(setup, episode)
            if len(observed) != widths[0] or len(reported) != widths[1]:
                return len(observed), len(reported)
            _emit_report(reported, i, values)
            _emit(setup, observed, i, observations)
        return widths

    return reset


def _stepping(begin: Any, advance: Any, observe: Any, report: Any, fast: bool) -> Callable[..., int]:
    """`Engine.step`, or `Engine.fast_step`. The compiler sees `fast` as a constant, so neither pays for the other."""

    def step(setups: Any, episodes: Any, actions: Any, observations: Any, values: Array, flags: Any) -> int:
        setup, finite = setups[0], True
        flat = actions.flat
        for j in range(actions.size):
            finite &= abs(flat[np.uint64(j)]) < np.float32(np.inf)
        if not finite:
            return BAD_ACTION
        for i in range(len(episodes) if setup.after_end == REFUSE else 0):
            if episodes[i].ended:
                return NEEDS_RESET
        ended, ordinary = 0, True
        for i in range(len(episodes)):
            episode = episodes[i]
            use_plant(setup, episode)
            cost, violated, row = 0.0, False, np.uint64(i)
            if not episode.ended:
                while True:
                    for j in range(len(setup.action_centre)):
                        clipped = min(max(np.float64(actions[row, j]), -1.0), 1.0)
                        episode.action[j] = setup.action_centre[j] + setup.action_scale[j] * clipped
                    charged, travel, violated, episode.tripped = advance(setup, episode)
                    ordinary &= charged >= 0
                    cost += charged
                    episode.step += 1
                    episode.ended = episode.tripped or episode.step >= setup.steps
                    episode.total_cost += charged
                    episode.total_travel += travel
                    episode.violating_steps += violated
                    row += np.uint64(len(episodes))
                    if not fast or row >= np.uint64(len(actions)) or episode.ended:
                        break
            elif setup.after_end == RESTART:
                _open(setup, episode)
                begin(setup, episode)
            else:
                split_cost(setup, episode, 0.0, 0.0)
            values[REWARD, i] = 0.0 - cost * setup.reward_gain
            values[COST, i] = cost
            values[VIOLATION, i] = violated
            flags[TERMINATED, i] = episode.tripped
            flags[TRUNCATED, i] = episode.ended and not episode.tripped
            ended += episode.ended
            if not fast:
                _emit_report(report(setup, episode), i, values)
            _emit(setup, observe(setup, episode), i, observations)
        return ended if ordinary else ODD_COST

    return step


@kernel
def _emit_report(reported: Any, i: int, values: Array) -> None:
    for j in range(len(reported)):
        values[REPORTED + j, i] = reported[j]


@kernel
def _emit(setup: Record, observed: Any, i: int, observations: Any) -> None:
    width, place = np.uint64(len(observed)), np.uint64(i) % np.uint64(BLOCK)
    for j in range(len(observed)):
        setup.gathered[place * width + np.uint64(j)] = observed[j]
    if place == BLOCK - 1 or i == len(observations) - 1:
        first, flat = np.uint64(i) * width - place * width, observations.flat
        for j in range(place * width + width):
            value = (setup.gathered[j] - setup.observation_centre[j]) * setup.observation_gain[j]
            flat[first + j] = min(max(value, -setup.observation_bound[j]), setup.observation_bound[j])
