"""The old name of `evaluate_all`."""

from fbc_envs.policies.evaluation import evaluate_all as evaluate_abreast

__all__ = ["evaluate_abreast"]
