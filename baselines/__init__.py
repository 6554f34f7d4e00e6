"""Controllers for the tasks of `fbc_envs`, classical and learned, as batched policies."""

from baselines.controller import Controller, Range
from baselines.correction import residual
from baselines.imc import optimal_lambda
from baselines.registry import controllers, make

__all__ = ["Controller", "Range", "controllers", "make", "optimal_lambda", "residual"]
