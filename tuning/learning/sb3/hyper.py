"""The hyper-parameters of the Stable-Baselines3 learners. All three share them, as their checkpoints' names do."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from fbc_envs.errors import InputError
from tuning.learning.learner import Hyper


@dataclass(frozen=True)
class Sb3Hyper(Hyper):
    """Counts of steps are the task's own; `gamma` and `rollout` are per decision."""

    envs: int = 256
    repeat: int = 1
    """Steps per decision."""
    horizon: int = 1_000_000
    """Training episodes are cut after this many steps, so that the learner sees more of their beginnings."""
    frames: int = 1
    """Decisions whose observations the network sees."""
    width: int = 64
    depth: int = 2
    """Hidden layers of the policy; 0 makes it linear. The critic always has two."""
    relu: bool = True
    """ReLU between layers, or else tanh."""
    learning_rate: float = 2e-3
    """At the start; it falls linearly to zero."""
    gamma: float = 0.97
    batch: int = 1024
    compression: float = 0.0
    """The learner is paid -log(1 + compression × c) / compression for a scaled cost c; at 0, -c itself."""
    normalize: bool = True
    """Whether observations are normalised by their running mean and deviation."""
    bound: float = 0.25
    """residual-ppo: the largest correction, in action units."""
    reach: float = 1.0
    """ppo and sac: the share of the action range that the policy may use."""
    rollout: int = 32
    """PPO: decisions per environment and update."""
    epochs: int = 4
    gae_lambda: float = 0.9
    clip_range: float = 0.2
    log_std: float = -1.0
    """PPO: the exploration noise at the start."""
    gradient_steps: int = 1
    """SAC: per decision of all environments."""
    tau: float = 0.02
    entropy: float = -2.0
    """SAC: the target entropy per action."""
    memory: int = 0
    """Time scales at which the network sees the past: of 4, 16, 64... decisions."""
    clone: int = 0
    """ppo and sac: episodes of the best controller that the policy imitates before it learns."""
    paired: bool = False
    """Whether the learner is paid only its difference to the best controller on the same episodes."""

    ranges = MappingProxyType(
        {"depth": (0, None), "batch": (2, None), "rollout": (2, None), "memory": (0, None), "clone": (0, None)}
    )
    shares = ("learning_rate", "gamma", "gae_lambda", "clip_range", "tau", "reach")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.compression < 0 or not 0 < self.bound <= 2:
            raise InputError("compression must be at least 0, and bound above 0 and at most 2")

    @property
    def taught(self) -> bool:
        """Whether the best controller teaches the learner."""
        return bool(self.clone or self.paired)

    def stored(self) -> dict[str, Any]:
        """The values that name a checkpoint or a study. Those that the first release lacked count only if set."""
        later = ("memory", "clone", "paired")
        return {name: value for name, value in vars(self).items() if value or name not in later}
