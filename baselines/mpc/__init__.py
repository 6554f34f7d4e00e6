"""`mpc`: offset-free model predictive control with input limits, on the nominal model and observations alone."""

from baselines.mpc.incinerator import IncineratorMPC
from baselines.mpc.loop import LoopMPC

__all__ = ["IncineratorMPC", "LoopMPC"]
