"""A user's plant log: `fit` finds a model and PID settings in it, and `monitor` finds where its control went bad."""

from fbc_logs.fitting import Fit, fit
from fbc_logs.monitoring import Monitoring, monitor

__all__ = ["Fit", "Monitoring", "fit", "monitor"]
