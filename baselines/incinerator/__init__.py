"""Controllers of the incinerator's feed and air flows."""

_EITHER = {
    "lqr": "baselines.incinerator.lqr:LQR",
    "pi": "baselines.incinerator.multiloop_pi:MultiloopPI",
    "mpc": "baselines.incinerator.mpc:IncineratorMPC",
}
CONTROLLERS = {
    "incinerator-linear": _EITHER,  # Its state is observed and its disturbances are constant: `lqg` would be `lqr`.
    "incinerator": {
        **_EITHER,
        "lqg": "baselines.incinerator.lqg:IncineratorLQG",
        "ekf-lqg": "baselines.incinerator.ekf_lqg:DeviceLQG",
    },
}
