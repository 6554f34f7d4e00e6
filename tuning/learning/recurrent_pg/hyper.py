"""The hyper-parameters of `recurrent-pg`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from baselines.learned.recurrent import MAX_REPEAT
from fbc_envs.errors import InputError
from tuning.learning.learner import Hyper


@dataclass(frozen=True)
class PgHyper(Hyper):
    """docs/recurrent-pg.md explains each."""

    steps: int = 50_000_000
    pairs: int = 16
    """Pairs of episodes in an update."""
    layers: int = 2
    width: int = 16
    """Units in a layer; an even number."""
    repeat: int = 0
    """Steps per decision. 0 is one for every 600 steps of an episode, and at most 3."""
    learning_rate: float = 0.0015
    """At the start; it falls linearly to zero."""
    noise: float = 0.1
    """The deviation of the noise on the actions at the start. It falls to a fifth."""
    dither: float = 1.0
    """The deviation of a further noise that is common to a pair, as a multiple of `noise`. It fades to zero."""
    lookahead: float = 0.06
    """The time constant of the discount at the start, as a share of the episode. It grows 2.5-fold."""
    growth: int = 200
    """Updates over which episodes grow from a tenth to their full length; fewer in a short run."""
    smoothing: float = 0.0
    """A charge on moving the action, against chatter on a task that has no such charge."""
    foresight: float = 0.003
    """The weight of the second loss, which is for predicting the observations."""
    perturbed: float = 0.0
    """The share of the updates that have the `faults` and the plants of `randomize`."""
    faults: Mapping[str, Any] = field(default_factory=lambda: {"actuator_gain": [2.0, 3.0]})
    """As a task's `faults=`. Those that the task cannot have are left out, and the task's own take precedence."""
    randomize: Mapping[str, Any] = field(default_factory=dict)
    """As a task's `randomize=`. The task's own ranges take precedence."""

    ranges = MappingProxyType({"pairs": (1, 1024), "layers": (1, 8), "width": (2, 256), "repeat": (0, MAX_REPEAT)})
    shares = ("learning_rate", "noise", "lookahead")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width % 2:
            raise InputError(f"width must be even, as half of the units have a memory, not {self.width}")
        if min(self.dither, self.smoothing, self.foresight, self.perturbed) < 0 or self.perturbed > 1:
            raise InputError("dither, smoothing and foresight must be at least 0, and perturbed from 0 to 1")
        for name in ("faults", "randomize"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must map names to ranges; in a shell, use --fault or --randomize")
            object.__setattr__(self, name, dict(getattr(self, name)))
