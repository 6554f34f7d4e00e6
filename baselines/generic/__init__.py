"""Controllers that are designed from the linear model of any task from `fbc_envs.from_model`."""

CONTROLLERS = {
    "generic": {
        "pid": "baselines.generic.pid:PID",
        "lqg": "baselines.generic.lqg:LQG",
        "mpc": "baselines.generic.mpc:MPC",
    }
}
