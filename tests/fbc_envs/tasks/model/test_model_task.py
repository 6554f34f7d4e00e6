"""A task from a model is a whole task: its draws, splits, faults, margins and files."""

import json
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import baselines
import fbc_envs
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.plant_file import Site, write_plant_file

ROOT = Path(__file__).resolve().parents[4]
COLUMN = f"{ROOT}/examples/wood_berry.py:task"
LAG = {"period": 1, "inputs": {"u": (-1, 1)}, "outputs": {"y": (-0.5, 0.5)}, "uncertainty": 0, "disturbance": 0}


def test_it_passes_gymnasiums_check_and_renders():
    env = fbc_envs.Env(COLUMN, render_mode="rgb_array")
    check_env(env, skip_render_check=True)
    assert env.render().shape[2] == 3 and env.render().std() > 0


@pytest.mark.parametrize(("split", "errors", "pushes"), [("train", (0, 0.1), 1), ("shift", (0.1, 0.2), 1.5)])
def test_episodes_draw_what_the_task_describes(split, errors, pushes):
    task = fbc_envs.make_task(COLUMN, split=split)
    described, envs = task.disturbances(), fbc_envs.VectorEnv(task, 400)
    envs.reset(seed=0)
    off = abs(envs.true_parameters()["dead_time"] / 7 - 1)
    assert (off.min(), off.max()) == pytest.approx(errors, abs=0.003)
    run = fbc_envs.evaluate(baselines.make("hold", task), task, episodes=400, record=400).trajectories
    setpoints, pushed = run["top_setpoint"], run["steam_disturbance"]
    assert (setpoints[0] == 0).all() and (setpoints[1].min(), setpoints[1].max()) == pytest.approx((-1, 1), abs=0.03)
    waited = task.period / (np.diff(setpoints[1:], axis=0) != 0).mean()
    assert waited == pytest.approx(described["top_setpoint"].lasts.mean, rel=0.1)
    assert pushed.max() == pytest.approx(
        pushes * described["steam_disturbance"].draws["steam_disturbance"].high, rel=0.02
    )


def test_branches_share_the_present_and_have_futures_of_their_own():
    env = fbc_envs.Env(COLUMN)
    env.reset(seed=0)
    present = [env.step(np.float32([0.1, 0]))[4] for _ in range(20)][-1]
    branches, still = env.branch(200, seed=1), np.zeros((200, 2), np.float32)
    first, *_, last = (branches.step(still)[4]["top_setpoint"] for _ in range(138))
    assert (first == present["top_setpoint"]).mean() > 0.95
    assert (last == present["top_setpoint"]).mean() == pytest.approx(np.exp(-1), abs=0.1)  # after one mean hold


@pytest.mark.usefixtures("uncompiled")
def test_faults_reach_its_actuator_and_its_sensor():
    task = fbc_envs.from_model(([1], [2, 1]), noise=0.01, **LAG)
    env = fbc_envs.Env(task, faults={"delay": 1, "actuator_gain": 0.5, "noise": 0, "bias": 3})
    env.reset(seed=0)
    seen, *_, info = [env.step(np.float32([1])) for _ in range(3)][-1]
    assert info["y"] == pytest.approx(0.5 * (1 - np.exp(-1)))
    assert abs(task.observations.physical(seen)[0] - info["y"]) == pytest.approx(0.03, abs=1e-6)


@pytest.mark.usefixtures("uncompiled")
def test_a_quiet_loop_starts_a_kick_away_from_rest_and_has_the_gain_that_it_is_given():
    task = fbc_envs.from_model(([2], [2, 1]), noise=0.1, **LAG).quiet(3.0, kick=0.1, setpoint=0.4)
    env = fbc_envs.Env(task)
    info = env.reset(seed=0)[1]
    assert (info["y"], info["y_setpoint"], info["u"]) == pytest.approx((0.5, 0.4, 0.2))
    assert env.step(np.float32([0.3]))[4]["y"] == pytest.approx(1 - 0.5 * np.exp(-0.5))


@pytest.mark.usefixtures("uncompiled")
def test_a_plant_file_is_a_task_of_its_fitted_shape_and_still_gives_the_boiler_its_stand_in(tmp_path, fbc):
    source = {"shape": "integrating", "columns": {"output": {"name": "=Level", "unit": "cm"}}}
    tank = {"num": [0.01], "den": [1, 0], "dead_time": 3}
    path = write_plant_file(tmp_path / "my tank.json", BoilerParameters(), Site(), source, tank)
    task = fbc_envs.make_task(str(path))
    assert (task.id, task.panels[0].title, task.reported["output"].unit) == ("model/my-tank-v0", "=Level", "cm")
    assert task.warning is None
    level = fbc("simulate", path, "--step", "input=17", "--seconds", 20, "--json").json["signals"]["output"]
    assert level[-1] == pytest.approx(870 + 0.01 * 2 * 17)
    boiler = fbc_envs.make_task("BoilerServo", plant=path)
    assert boiler.plant.parameters == BoilerParameters() and "fbc bench my tank.json" in boiler.warning


@pytest.mark.parametrize("release", ["version-1", "0.2.0"])
def test_a_released_plant_file_is_a_task_too(release):
    path = ROOT / "tests/release/stored" / release / "plant.json"
    model, stored = fbc_envs.from_model(path).model(), json.loads(path.read_text())["model"]
    assert -(model.C @ np.linalg.solve(model.A, model.B)).item() == pytest.approx(stored["gain"])
    assert sorted(-1 / np.linalg.eigvals(model.A)) == pytest.approx(sorted((stored["t1"], stored["t2"])))
    assert (model.dead_time, *model.rest_inputs) == pytest.approx((stored["dead_time"], stored["rest_fuel"]), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ({"num": [1, 0, 0], "den": [1, 1], "dead_time": 0}, "improper"),
        ({"num": 1, "den": [1, 1], "dead_time": 0}, "needs the lists"),
        ({"num": ["1"], "den": [9, 1], "dead_time": 0}, "finite number"),
        ({"num": [1], "den": [9, 1], "deadtime": 0}, "did you mean 'dead_time'"),
    ],
)
def test_a_faulty_transfer_function_is_refused_with_its_file(tmp_path, function, cause):
    path = write_plant_file(tmp_path / "plant.json", BoilerParameters(), Site(), {}, function)
    with pytest.raises(fbc_envs.InputError, match=rf"plant\.json: .*{cause}"):
        fbc_envs.from_model(path)
    with pytest.raises(fbc_envs.InputError, match="takes no noise"):
        fbc_envs.from_model(path, noise=1)
