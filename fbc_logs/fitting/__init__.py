"""From a plant log to a model, PID settings, a verdict on both, and a plant file."""

from fbc_logs.fitting.procedure import fit, fit_log
from fbc_logs.fitting.result import Fit

__all__ = ["Fit", "fit", "fit_log"]
