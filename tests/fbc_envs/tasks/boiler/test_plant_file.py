import json
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest

import baselines
from fbc_envs import InputError, evaluate, make_task, simulate
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.plant_file import Label, Scales, Site, read_site, scaled_site, write_plant_file


def written(path, boiler, least_period, fuel_range, noise):
    return write_plant_file(path / "plant.json", boiler, scaled_site(boiler, least_period, fuel_range, noise), {})


def test_the_papers_boiler_scales_to_the_standard_site():
    assert scaled_site(BoilerParameters(), 1.0, (10.0, 20.0), 0.5) == Site()


@pytest.mark.parametrize("task", ["BoilerServo", "BoilerFuelChange"])
def test_a_boiler_in_other_units_poses_the_same_problem(tmp_path, task):
    # Ten times as slow, with a tenth of the output's range and a fifth of the input's.
    boiler = BoilerParameters(27.5, 2000, 600, 200, 100, rest_temperature=50, rest_fuel=-3)
    theirs = make_task(task, plant=written(tmp_path, boiler, 1.0, (-4.0, -2.0), 0.05))
    ours = make_task(task)
    costs = [evaluate(baselines.make("imc-pid", each), each, episodes=6).cost for each in (theirs, ours)]
    np.testing.assert_allclose(costs[0], 10 * 0.1**2 * costs[1], rtol=0.01)
    assert ours.standard
    assert not theirs.standard


@pytest.mark.parametrize("seed", range(10))
def test_on_any_plant_the_reference_never_trips_and_beats_holding_still(tmp_path, seed):
    draw = np.random.default_rng(seed).uniform
    t1, gain = 10 ** draw(0, 4), (-1) ** seed * 10 ** draw(-3, 3)
    t2, t3, dead_time = t1 * 10 ** draw(-3, 0), t1 * draw(0, 0.3) * (seed % 3 == 0), t1 * draw(0, 0.5) * (seed % 5 > 1)
    boiler = BoilerParameters(gain, t1, t2, t3, dead_time, draw(-100, 1000), 0.5)
    path = written(tmp_path, boiler, t1 * 10 ** draw(-3, -1), (0.0, 1.0), 0.001 * abs(gain))
    task = gym.make("fbc/BoilerServo-v0", plant=str(path)).unwrapped.task
    reference, held = (evaluate(baselines.make(name, task), task, episodes=10) for name in ("imc-pid", "hold"))
    assert not reference.trips.any()
    assert reference.cost.mean() < 0.8 * held.cost.mean()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3"),
        ({"model": None}, 'needs a "model"'),
        ({"model": {"gain": 2}}, "lacks t1, t2, t3, dead_time"),
        ({"model": {"gian": 2}}, "did you mean 'gain'"),
        ({"site": asdict(Scales()) | {"period": 1e-9}}, "period must be from"),
        ({"site": asdict(Scales()) | {"fuel_low": 30}}, "must hold its operating point"),
        ({"site": asdict(Scales()) | {"warning": None}}, "unknown key of the site 'warning'"),
        ({"model": asdict(BoilerParameters(t1=9e8))}, "t1 is too long"),
        ({"source": {"trusted": "no"}}, "true or false"),
    ],
)
def test_a_faulty_plant_file_is_refused_by_name(tmp_path, change, message):
    path = write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {})
    path.write_text(json.dumps({**json.loads(path.read_text()), **change}))
    with pytest.raises(InputError, match=rf"plant\.json.*{message}"):
        make_task("BoilerServo", plant=path)


@pytest.mark.parametrize(
    ("part", "key"),
    [*(("site", key) for key in asdict(Scales())), ("model", "rest_fuel"), ("model", "rest_temperature")],
)
def test_no_missing_key_takes_a_default(tmp_path, part, key):
    path = write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {})
    document = json.loads(path.read_text())
    del document[part][key]
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"the {part} lacks {key}$"):
        read_site(path)


@pytest.mark.parametrize("task", ["BoilerServo", "BoilerFuelChange"])
@pytest.mark.parametrize("name", ["t1", "t2", "t3", "dead_time"])
def test_each_time_may_last_65536_periods_and_no_more(task, name):
    assert make_task(task, plant={name: 2 * 65_536}).state()
    with pytest.raises(InputError, match=f"{name} is too long.*65,536 periods"):
        make_task(task, plant={name: 2 * 65_537})


def test_a_step_test_has_the_same_limit_on_dead_time():
    assert set(simulate("boiler", step={"fuel": 16}, parameters={"dead_time": 2 * 65_536})["bed_temperature"]) == {870}
    with pytest.raises(InputError, match="65,536 periods"):
        simulate("boiler", parameters={"dead_time": 2 * 65_537})


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        ({"trusted": True, "shape": "lag"}, None),
        ({"warnings": ["Dropped 2 of 720 rows."]}, None),
        ("typed in", None),
        ({"trusted": False}, "plant.json is not trusted"),
        ({"warnings": ["The fit is poor: 31 %, with a gain uncertain by 40 %."]}, "not trusted"),
        ({"trusted": True, "shape": "oscillating"}, "stand-in"),
        ({"trusted": True, "shape": "integrating"}, "stand-in"),
    ],
)
def test_a_site_warns_of_an_untrusted_fit_and_of_a_stand_in(tmp_path, source, warning):
    path = write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {})
    path.write_text(json.dumps({**json.loads(path.read_text()), "source": source}))
    _, site = read_site(path)
    assert warning in site.warning if warning else site.warning is None


def test_a_site_has_the_logs_names_and_units_each_on_one_line(tmp_path):
    columns = {"input": {"name": "Q\n1", "unit": ""}, "output": {"name": "Kettle", "unit": "°F"}}
    _, site = read_site(write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {"columns": columns}))
    assert (site.input, site.output) == (Label("Q 1", ""), Label("Kettle", "°F"))
