"""Controllers of one temperature by one feeder: the solar bed and the boiler."""

_EITHER = {
    "pi": "baselines.loop.pid:PI",
    "pid": "baselines.loop.pid:PID",
    "pid-2dof": "baselines.loop.pid_2dof:TwoDegreePID",
    "fuzzy-pi": "baselines.loop.fuzzy:FuzzyPI",
    "fuzzy-pi-linear": "baselines.loop.fuzzy:LinearFuzzyPI",
    "mpc": "baselines.loop.mpc:LoopMPC",
}
CONTROLLERS = {
    "solar-bed": {
        **_EITHER,
        "pi-ff": "baselines.loop.feed_forward:FeedForwardPI",
        "lqg": "baselines.loop.bed_lqg:BedLQG",
        "stochastic-mpc": "baselines.loop.predictive.stochastic_mpc:StochasticMPC",
    },
    "fbc/SolarBedServo-v0": {"timed-mpc": "baselines.loop.predictive.stochastic_mpc:TimedMPC"},
    "boiler": {
        "imc-pid": "baselines.loop.imc:ImcPID",
        **_EITHER,
        "self-tuning-pid": "baselines.loop.self_tuning:SelfTuningPID",
        "smith": "baselines.loop.smith:SmithPredictor",
        "lqg": "baselines.loop.boiler_lqg:BoilerLQG",
        "multi-model": "baselines.loop.boiler_lqg:MultiModel",
        "adaptive-mpc": "baselines.loop.predictive.adaptive_mpc:AdaptiveMPC",
    },
}
