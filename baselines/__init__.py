"""Controllers for the tasks of `fbc_envs`, classical and learned, as batched policies."""

from baselines.controller import Controller, Range
from baselines.registry import controllers, make
from baselines.correction import residual

__all__ = ["Controller", "Range", "controllers", "make", "residual"]
