"""Copies of running episodes that share their past and have futures of their own."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.draws import REDRAW_CHANNEL, mix, word
from fbc_envs.runtime.kernels import Redraw
from fbc_envs.runtime.randomizing import use_plant
from fbc_envs.task import Task

# After so many tries a copy keeps its parent's event. That takes a past which leaves the event almost no choice.
_MOST_TRIES = 100_000


def branched(
    task: Task, setups: NDArray[np.void], episodes: NDArray[np.void], copies: int, seed: int, shared: bool
) -> NDArray[np.void]:
    """`copies` of each of `episodes` in a row. The futures follow from the present and `seed` alone."""
    futures = np.repeat(episodes, 1 if shared else copies)
    stream, numbers = word(f"branch {seed}"), np.arange(len(futures))
    futures["key"] = mix(np.full(len(futures), stream, np.uint64), numbers)  # type: ignore[arg-type]
    futures["serial"] = futures["key"] >> np.uint64(2)  # A sequence would keep step with the parents' strata.
    for place, redraw in enumerate(task.redraws):
        _until_accepted(redraw)(setups, futures, REDRAW_CHANNEL + place)
    branches = np.repeat(futures, copies) if shared else futures
    branches["seed"] = stream + np.arange(len(branches), dtype=np.uint64)  # for the episodes after a reset
    return branches


@functools.cache
def _until_accepted(redraw: Redraw) -> Callable[..., None]:
    """Rejection sampling: the first draw that agrees with the past has the right distribution, given that past."""

    def redraw_all(setups: Any, episodes: Any, channel: int) -> None:
        setup = setups[0]
        for i in range(len(episodes)):
            episode = episodes[i]
            key = episode.key
            use_plant(setup, episode)
            for attempt in range(_MOST_TRIES):
                episode.key = mix(key, (channel << 40) + attempt)
                if redraw(setup, episode):
                    break
            episode.key = key

    return compiled(redraw_all)
