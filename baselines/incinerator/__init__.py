"""Controllers of the incinerator's feed and air flows."""

_EITHER = {
    "lqr": "baselines.incinerator.lqr:LQR",
    "pi": "baselines.incinerator.multiloop_pi:MultiloopPI",
    "mpc": "baselines.incinerator.mpc:IncineratorMPC",
}
CONTROLLERS = {"incinerator-linear": _EITHER, "incinerator": _EITHER}
