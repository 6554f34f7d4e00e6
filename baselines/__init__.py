"""Controllers for the tasks of `fbc_envs`, classical and learned, as batched policies."""

from baselines.controller import Controller, Range
from baselines.generic.linear import from_linear
from baselines.loading.factory import make, residual
from baselines.loop.imc import optimal_lambda
from baselines.registry import controllers

__all__ = ["Controller", "Range", "controllers", "from_linear", "make", "optimal_lambda", "residual"]
