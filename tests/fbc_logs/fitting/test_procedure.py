import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbc_logs
from fbc_envs import InputError
from fbc_logs.fitting import fit_log
from fbc_logs.reading import LogOptions, read_log

PAPER = {"gain": 55.0, "t1": 200.0, "t2": 60.0, "t3": 20.0, "dead_time": 10.0}


def response(time, steps, gain, t1, t2, t3, dead_time):
    """The sum of step responses, by partial fractions."""
    total = np.zeros(len(time))
    for moment, size in steps:
        since = np.maximum(time - moment - dead_time, 0)
        total += gain * size * (1 - ((t1 + t3) * np.exp(-since / t1) - (t2 + t3) * np.exp(-since / t2)) / (t1 - t2))
    return total


@pytest.fixture
def fit(tmp_path):
    def call(time, steps, plant, noise, seed=0, disturbance=0.0, rest=15.0, **options):
        moved = rest + sum(size * (time >= moment) for moment, size in steps)
        output = 870 + response(time, steps, **plant) + np.random.default_rng(seed).normal(0, noise, len(time))
        np.savetxt(path := tmp_path / "log.txt", np.c_[time, moved, output + disturbance], header="time u y")
        return fit_log(read_log(path, input=None, output=None), **options)

    return call


def few_steps(time, sizes=(1, -2, 1.5, -0.5)):
    return [(time[int(len(time) * (0.03 + 0.95 * k / len(sizes)))], size) for k, size in enumerate(sizes)]


def assert_recovered(found, plant):
    for name, value in plant.items():
        assert getattr(found.model, name) == pytest.approx(value, rel=0.03 if name == "gain" else 0.15), name


@pytest.mark.parametrize("seed", range(20))
def test_a_few_noisy_steps_give_the_gain_within_3_and_the_times_within_15_percent(fit, seed):
    draw = np.random.default_rng(seed).uniform
    t1 = 10 ** draw(1, 3.3)
    t2 = t1 * draw(0.2, 0.6)
    plant = {
        "gain": (-1) ** seed * 10 ** draw(-1, 2),
        "t1": t1,
        "t2": t2,
        "t3": t2 * draw(0.3, 0.9) * (seed % 4 < 2),
        "dead_time": t1 * draw(0.1, 0.8),
    }
    time = np.arange(2400) * t1 / 100
    found = fit(time, few_steps(time), plant, noise=0.01 * abs(plant["gain"]), seed=seed)
    assert_recovered(found, plant)
    assert not found.warnings
    assert found.pid["kp"] * plant["gain"] > 0


def test_a_log_that_starts_mid_transient_gets_its_initial_state_and_offset(fit):
    time = 2.0 * np.arange(2000)
    found = fit(time, [(-100, 2.0), *few_steps(time)], PAPER, noise=0.1)
    assert_recovered(found, PAPER)
    assert not found.at_rest
    assert found.model.rest_temperature == pytest.approx(870 + 55 * (found.model.rest_fuel - 15), abs=0.2)


def test_an_on_off_input_sampled_unevenly_is_ordinary(fit):
    draw = np.random.default_rng(1)
    time = np.cumsum(draw.uniform(0.3, 6, 1500))
    switches = [(time[row], (-1) ** k) for k, row in enumerate(np.sort(draw.choice(range(5, 1500), 40, False)))]
    found = fit(time, switches, PAPER, noise=0.2, rest=0.0)
    assert_recovered(found, PAPER)
    assert (found.site.fuel_low, found.site.fuel_high) == (0, 1)


def test_a_fast_plant_is_found_in_a_long_log(fit):
    plant = {"gain": -2.0, "t1": 12.0, "t2": 4.0, "t3": 0.0, "dead_time": 25.5}
    time = np.arange(30_000.0)
    assert_recovered(fit(time, [(20_000 + 90 * k, (-1) ** k) for k in range(9)], plant, noise=0.01), plant)


def test_without_dead_time_lambda_stays_above_the_period_and_the_loop_robust(fit):
    time = 10.0 * np.arange(300)
    found = fit(time, few_steps(time), {"gain": 2.0, "t1": 50.0, "t2": 0.01, "t3": 0.0, "dead_time": 0.0}, noise=0.01)
    assert found.model.t3 == 0
    assert found.pid["lambda"] > 10
    assert found.pid["peak_sensitivity"] <= 2


def test_standard_errors_match_the_scatter_under_correlated_noise(fit):
    time, misses = 5.0 * np.arange(800), []
    for seed in range(12):
        drift = np.convolve(np.random.default_rng(100 + seed).normal(0, 0.3, 819), np.ones(20), "valid")
        found = fit(time, few_steps(time), PAPER, noise=0.2, seed=seed, disturbance=drift)
        misses.append((found.model.gain - 55) / found.standard_errors["gain"])
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 2  # errors that assume white noise give over 4


TIME = 4.0 * np.arange(600)


@pytest.mark.parametrize(
    ("steps", "disturbance", "warning"),
    [
        (few_steps(TIME), 60 * np.sin(TIME / 37), "The fit is poor"),
        ([(400, 0.005)], 0.0, "The input barely moves"),
        ([(2100, 1.0)], 1e4 * (TIME == 400), "Line 102 has an output of 108"),
        ([(400, 0.0001)], 30 * np.clip((TIME - 1100) / 100, 0, 1), "so long after the step"),
    ],
)
def test_a_doubtful_fit_says_why(fit, steps, disturbance, warning):
    assert any(warning in each for each in fit(TIME, steps, PAPER, noise=0.5, disturbance=disturbance).warnings)


def test_a_log_that_ends_before_the_output_settles_says_so(fit):
    assert "too short" in fit(TIME[:100], [(20, 1.0)], PAPER, noise=0.02).warnings[0]


def test_a_constant_input_is_refused_with_its_lines(fit):
    with pytest.raises(InputError, match="input 'u' is constant at 15 from line 2 to 600"):
        fit(TIME, [(0, 0.0)], PAPER, noise=0.5)


def test_the_input_range_sets_the_plant_files_limits_and_must_hold_the_log(fit):
    assert fit(TIME, few_steps(TIME), PAPER, noise=0.5, input_range=(5, 30)).site.fuel_high == 30
    with pytest.raises(InputError, match="from 14 to 16"):
        fit(TIME, few_steps(TIME), PAPER, noise=0.5, input_range=(15, 30))


def frame(steps, plant=PAPER, extra=0.0, time=TIME):
    output = 870 + response(time, steps, **plant) + np.random.default_rng(0).normal(0, 0.2, len(time)) + extra
    return pd.DataFrame({"time": time, "u": 15 + sum(size * (time >= moment) for moment, size in steps), "y": output})


def test_a_step_at_the_first_row_needs_the_input_before_it():
    with pytest.raises(InputError, match="--input-before"):
        fbc_logs.fit(frame([(0, 2.0)]))
    found = fbc_logs.fit(frame([(0, 2.0)]), input_before=15)
    assert_recovered(found, PAPER)
    assert (found.site.fuel_low, found.site.fuel_high) == (15, 17)


@pytest.mark.parametrize(("steps", "replaced"), [([(0, 2.0)], 15), (few_steps(TIME), 99)])
def test_a_replaced_first_row_counts_only_where_it_alone_shows_the_step(steps, replaced):
    log = frame(steps)
    found = fbc_logs.fit(pd.concat([log[:1].assign(u=replaced), log]))
    assert_recovered(found, PAPER)
    assert found.at_rest
    assert found.site.fuel_high <= 17


def test_a_move_from_before_the_log_that_is_still_on_its_way_is_not_taken_for_the_logged_one():
    plant = {"gain": 10.0, "t1": 60.0, "t2": 20.0, "t3": 0.0, "dead_time": 120.0}
    assert_recovered(fbc_logs.fit(frame([(-50, 5.0), (1000, -3.0)], plant)), plant)


def test_a_heater_that_is_on_from_the_first_row_has_a_positive_gain():
    kiln = {"gain": 1600.0, "t1": 7000.0, "t2": 80.0, "t3": 0.0, "dead_time": 30.0}
    found = fbc_logs.fit(frame([(0, 1.0), (900, -1.0)], kiln))
    assert found.model.gain / found.model.t1 == pytest.approx(1600 / 7000, rel=0.02)
    assert found.pid["ti"] < 7000 / 3


def test_a_measured_disturbance_is_modelled_and_rescues_the_fit():
    loads = [(130, 4.0), (600, -7.0), (1000, 6.0), (1250, -5.0), (1900, 4.0)]
    log = frame(few_steps(TIME), extra=response(TIME, loads, -30.0, 120.0, 30.0, 0.0, 16.0))
    log["Air flow"] = frame(loads)["u"]
    assert not fbc_logs.fit(log).trusted
    found = fbc_logs.fit(log, disturbance="air flow")
    assert found.trusted
    assert_recovered(found, PAPER)
    expected = {"gain": -30, "t1": 120, "t2": 30, "t3": 0, "dead_time": 16}
    assert found.disturbances["Air flow"] == pytest.approx(expected, rel=0.1)


def test_a_drift_is_reported_and_leaves_the_model_alone():
    found = fbc_logs.fit(frame(few_steps(TIME), extra=0.05 * TIME))
    assert_recovered(found, PAPER)
    assert found.drift == pytest.approx(0.05, rel=0.03)


def test_readings_at_the_end_of_the_sensors_range_are_left_out():
    log = frame(few_steps(TIME))
    found = fbc_logs.fit(log.assign(y=log["y"].clip(upper=905)))
    assert_recovered(found, PAPER)
    assert "saturated" in found.warnings[0]


def test_a_gain_that_changes_threefold_is_not_trusted():
    steps = [(100, 1.0), (1200, 1.0)]
    found = fbc_logs.fit(frame(steps, extra=response(TIME, [(1200, 2.5)], **PAPER)))
    assert "more than twofold" in " ".join(found.doubts)


def test_a_time_that_may_be_milliseconds_is_not_trusted_until_it_is_named():
    log = frame(few_steps(TIME)).assign(time=1000 * TIME)
    assert "milliseconds" in fbc_logs.fit(log).doubts[0]
    assert fbc_logs.fit(log, time_unit="ms").trusted


@pytest.fixture
def measured():
    folder = os.environ.get("FBC_MEASURED_LOGS")
    if not folder:
        pytest.skip("the measured logs belong to their owners; set FBC_MEASURED_LOGS to a folder that holds them")
    return Path(folder)


# The references are separate least-squares fits of gain, two lags and dead time.
@pytest.mark.parametrize(
    ("file", "options", "moved", "output", "gain", "percent"),
    [
        ("tclab_step.csv", {}, "Q1", "T1", 0.6955, 97.8),
        ("tclab_two_heaters_units.txt", {}, "2", "4", 0.614, 94.6),
        ("gas_furnace.csv", {"period": 9}, "InputGasRate", "CO2", -3.24, 74),
    ],
)
def test_a_measured_log_fits_as_well_as_its_reference(measured, file, options, moved, output, gain, percent):
    found = fit_log(read_log(measured / file, LogOptions(**options), input=moved, output=output))
    assert found.fit_percent >= percent - 1
    assert found.model.gain == pytest.approx(gain, rel=0.02)
    assert found.trusted


def test_a_measured_heater_with_a_slow_mode_fits_better_than_two_lags_can(measured):
    found = fbc_logs.fit(measured / "daisy_heating_system.dat", time="1", input="2", output="3")
    assert (found.trusted, found.shape) == (True, "two-mode")
    assert found.fit_percent > 90  # Two lags reach 86 %, with a gain of 19.6.
    assert 19.6 < found.figures["gain"] < 1.3 * 19.6


def test_a_roasters_batch_parses_and_its_fit_is_called_poor(measured):
    log = read_log(measured / "roaster_semicolon.csv", input="Burner Percentage", output="Inlet Temperature")
    assert (log.time[-1], log.dropped) == (990, 0)  # 17:56:50 to 18:13:20
    assert any("poor" in warning for warning in fit_log(log).warnings)


def test_a_measured_plant_can_be_fitted_tuned_and_benchmarked(measured, fbc):
    plant = fbc("fit", measured / "tclab_step.csv", "--input", "Q1", "--output", "T1", "--json").json["plant_file"]
    tuned = fbc("tune", "BoilerServo", "pid", "--plant", plant, "--trials", 12, "--json").json
    assert tuned["score"] < 1
    settings = "fbc-results/BoilerServo-v0-pid-tclab_step-plant.json"
    ranked = fbc("bench", "BoilerServo", "--plant", plant, "--split", "validation", "--controller", settings)
    assert ranked.status == 0, ranked.err
    assert "Not comparable" in ranked.out
