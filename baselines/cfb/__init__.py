"""Controllers of the circulating fluidized bed's air."""

CONTROLLERS = {
    "cfb": {
        "load-curves": "baselines.cfb.load_curves:LoadCurves",
        "extremum-seeking": "baselines.cfb.extremum_seeking:ExtremumSeeking",
        "extremum-seeking-sine": "baselines.cfb.extremum_seeking_sine:SineExtremumSeeking",
    }
}
