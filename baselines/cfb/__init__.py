"""Controllers of the circulating fluidized bed's air."""

CONTROLLERS = {
    "cfb": {
        "load-curves": "baselines.cfb.load_curves:LoadCurves",
        "o2-trim": "baselines.cfb.o2_trim:OxygenTrim",
        "rto": "baselines.cfb.rto:RealTimeOptimiser",
        "extremum-seeking": "baselines.cfb.extremum_seeking:ExtremumSeeking",
        "extremum-seeking-plain": "baselines.cfb.extremum_seeking_plain:PlainExtremumSeeking",
        "extremum-seeking-sine": "baselines.cfb.extremum_seeking_sine:SineExtremumSeeking",
    },
    # On the other two tasks `rto` keeps the fire, also on `shift`.
    "fbc/CfbField-v0": {"safe-rto": "baselines.cfb.safe_rto:SafeOptimiser"},
}
