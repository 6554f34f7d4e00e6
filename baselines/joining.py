"""Join controllers that differ only in their settings into one, so that a batch of candidates costs one call a step.

A class takes part by declaring `per_episode`: the names of all the attributes through which its settings reach `start`
and `act`. Each is an array whose first axis has length 1 and broadcasts over the episodes, or an object that declares
`per_episode` itself.
"""

import copy
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fbc_envs.runtime.records import interned

Part = TypeVar("Part")


def joinable(part: object) -> bool:
    """Whether the class itself declares `per_episode`. A subclass may read further settings, so it must do so anew."""
    return "per_episode" in vars(type(part))


def joined(parts: Sequence[Part], episodes: int) -> Part:
    """One object for a batch with `episodes` rows for each of the `parts`, in their order. All must start together."""
    whole = copy.copy(parts[0])
    for name in vars(type(whole))["per_episode"]:
        values = [getattr(part, name) for part in parts]
        if joinable(values[0]):
            vars(whole)[name] = joined(values, episodes)
        else:
            rows = np.repeat(np.concatenate(values, dtype=values[0].dtype), episodes, axis=0)
            vars(whole)[name] = interned(rows) if rows.dtype.names else rows
    return whole
