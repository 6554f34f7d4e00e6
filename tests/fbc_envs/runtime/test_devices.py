"""Each fault against its closed form, on a user's task that is nothing but two actuators and two sensors."""

import numpy as np
import pytest

import fbc_envs
from fbc_envs.authoring import (
    Kernels,
    Outcome,
    Signal,
    Signals,
    Task,
    actuate,
    kernel,
    movement_cost,
    normal,
    read_sensor,
    start_actuator,
)
from fbc_envs.plants.boiler import Boiler
from fbc_envs.runtime import engine
from fbc_envs.runtime.batch import Batch

START, SPAN, NOISE, PERIOD = np.array([2.0, 100.0]), np.array([8.0, 400.0]), np.array([0.5, 2.0]), 4.0


@kernel
def read(setup, episode, now):
    for j in range(setup.wired_sensors):
        episode.reading[j] = read_sensor(setup, episode, j, now, 3.0 * now, NOISE[j], normal(episode.key, j, now))


@kernel
def begin(setup, episode):
    for i in range(2):
        episode.position[i] = START[i]
        start_actuator(setup, episode, i, START[i])
    read(setup, episode, 0)


@kernel
def advance(setup, episode):
    cost = 0.0
    for i in range(setup.wired_actuators):
        position = actuate(setup, episode, i, episode.action[i])
        cost += movement_cost(setup, episode, (position - episode.position[i]) / SPAN[i])
        episode.position[i] = position
    read(setup, episode, episode.step + 1)
    return Outcome(cost, 0.0, False, False)


@kernel
def report(setup, episode):
    return episode.position[0], episode.position[1], episode.reading[0], episode.reading[1]


class Rig(Task):
    id, summary, reference, plant_class = "test/Rig-v0", "", "hold", Boiler
    kernels = Kernels(begin, advance, report, report)
    wired = (2, 2)
    period, steps, reward_scale = PERIOD, 200, 1.0
    actions = actuators = Signals(Signal.spanning("valve", "-", 0, 8), Signal.spanning("fan", "-", 0, 400))
    observations = reported = Signals(*actions, Signal("near", "-"), Signal("far", "-"))

    def configure(self):
        self.sensors = dict(zip(("near", "far"), NOISE, strict=True))

    def setup(self):
        return dict(zip(("wired_actuators", "wired_sensors"), self.wired, strict=True))

    def state(self):
        return {"position": np.zeros(2), "reading": np.zeros(2)}


def rig(**attributes):
    return type("Rig", (Rig,), attributes)


def played(task, shares, size=1):
    """Values as (step, row, episode), under commands that lie these shares of the range above the start."""
    batch = Batch(task, size, engine.HOLD)
    first = batch.reset_in_sequence(0)[1]
    return np.array([first, *(batch.step(np.full((size, 2), 2 * share - 0.5))[1] for share in shares)])


def moved(shares, kind=Rig, **faults):
    """The true positions, in shares of the range above the start. Both actuators must agree."""
    values = played(kind(faults=faults), shares)[1:, engine.REPORTED : engine.REPORTED + 2, 0]
    valve, fan = ((values - START) / SPAN).T
    assert valve == pytest.approx(fan, abs=1e-12)
    return pytest.approx(valve, abs=1e-7)


def errors(size=50, kind=Rig, **keywords):
    """Reading less truth, in deviations of the noise, as (step, sensor, episode)."""
    task = kind(**keywords)
    readings = played(task, np.zeros(task.steps), size)[:, -2:]
    return (readings - 3.0 * np.arange(task.steps + 1)[:, None, None]) / NOISE[:, None]


def test_stroke_time_turns_a_step_into_a_ramp():
    assert moved([0.35] * 5 + [0.1] * 4, stroke_time=10 * PERIOD) == [0.1, 0.2, 0.3, 0.35, 0.35, 0.25, 0.15, 0.1, 0.1]


def test_stiction_turns_a_ramp_into_stairs():
    steps = np.arange(1, 40)
    assert moved(0.01 * steps, stiction=0.045) == 0.05 * (steps // 5)
    assert moved([0.2, 0.16, 0.24, 0.15], stiction=0.045) == [0.2, 0.2, 0.2, 0.15]


def test_backlash_loses_its_width_on_each_reversal():
    assert moved([0.04, 0.2, 0.3, 0.25, 0.2, 0.1, 0.19, 0.3], backlash=0.1) == [0, 0.15, *[0.25] * 3, 0.15, 0.15, 0.25]


@pytest.mark.parametrize("delay", [1, 7, 60])
def test_delay_shifts_the_commands(delay):
    shares = np.random.default_rng(0).uniform(-0.25, 0.75, 200)
    assert moved(shares, delay=delay) == np.concatenate([np.zeros(delay), shares[:-delay]])


def test_actuator_gain_scales_moves_from_the_start_as_far_as_the_stops():
    assert moved([0, 0.1, -0.1, 0.6, -0.2], actuator_gain=1.5) == [0, 0.15, -0.15, 0.75, -0.25]


def test_no_mix_of_faults_takes_an_actuator_past_its_stops_or_its_speed():
    rng = np.random.default_rng(1)
    for _ in range(20):
        stroke_time, gain = rng.uniform(4, 100), rng.uniform(0.1, 10)
        faults = {"stroke_time": stroke_time, "actuator_gain": gain, "delay": rng.integers(9)}
        faults |= {"stiction": rng.uniform(0, 0.5), "backlash": rng.uniform(0, 0.5)}
        valve = played(Rig(faults=faults), rng.uniform(-0.25, 0.75, 40).repeat(5))[:, engine.REPORTED, 0] / SPAN[0]
        assert valve.min() >= 0 and valve.max() <= 1
        assert np.abs(np.diff(valve)).max() <= PERIOD / stroke_time + 1e-12


def test_noise_scales_the_same_draws():
    sound = errors(faults={"noise": 1})
    assert sound.std() == pytest.approx(1, abs=0.02)
    assert errors(faults={"noise": 2.5}) == pytest.approx(2.5 * sound, abs=1e-9)


@pytest.mark.parametrize(("name", "steps"), [("bias", 200), ("drift", 200), ("drift", 30)])
def test_bias_is_constant_and_drift_a_ramp_each_of_a_drawn_sign(name, steps):
    added = errors(200, faults={name: 3}, steps=steps) - errors(200, faults={name: 0}, steps=steps)
    shape, signs = np.linspace(name == "bias", 1, steps + 1), np.sign(added[-1])
    np.testing.assert_allclose(added, 3 * shape[:, None, None] * signs, atol=1e-9)
    assert np.abs([*signs.mean(axis=1), signs.prod(axis=0).mean()]).max() < 0.2


def test_dropout_holds_a_reading_by_chance_and_leaves_the_others():
    sound, readings = (played(Rig(faults={"dropout": chance}), np.zeros(200), 50)[:, -2:] for chance in (0, 0.3))
    held = readings[1:] == readings[:-1]
    assert np.array_equal(readings[0], sound[0]) and np.array_equal(readings[1:][~held], sound[1:][~held])
    assert held.mean() == pytest.approx(0.3, abs=0.01)
    assert held.all(axis=1).mean() == pytest.approx(0.3**2, abs=0.01)


def test_movement_is_charged_by_the_square_of_the_true_rate():
    costs = played(rig(movement_weight=7.0)(faults={"stroke_time": 40}), [0.3] * 5)[:, engine.COST]
    assert costs.sum() == pytest.approx(2 * 7.0 * (1 / 40) ** 2 * 12, rel=1e-6)  # Each ramps for 12 s.


def test_given_faults_come_on_top_of_the_drawn_ones():
    field = rig(drawn_faults={"delay": (1, 3), "noise": (1.0, 2.0), "dropout": (0.5, 0.5)})
    own, more = (Batch(field(faults=each), 300, engine.HOLD) for each in ({}, {"delay": 4, "noise": 3, "dropout": 0.5}))
    own.reset_in_sequence(0), more.reset_in_sequence(0)
    own, more = own.episodes["fault_state"], more.episodes["fault_state"]
    assert np.bincount(own["delay"]) == pytest.approx([0, 100, 100, 100], abs=25)
    assert np.array_equal(more["delay"], own["delay"] + 4)
    assert own["noise"].std() == pytest.approx(12**-0.5, abs=0.03) and more["noise"] == pytest.approx(3 * own["noise"])
    assert more["dropout"] == pytest.approx(0.75)


def test_all_faults_share_one_compiled_variant():
    sizes = ({"delay": 1}, {"delay": 60, "bias": 2}, {"stiction": 0.1})
    assert len({Batch(Rig(faults=faults), 1, engine.HOLD).engine for faults in sizes}) == 1


@pytest.mark.parametrize(("wired", "name"), [((1, 2), "fan"), ((2, 1), "far")])
def test_a_declared_device_that_the_kernels_bypass_is_refused(wired, name):
    with pytest.raises(fbc_envs.InputError, match=f"faults cannot reach {name} of test/Rig-v0"):
        fbc_envs.Env(rig(wired=wired)(faults={"delay": 1}))


def test_a_task_that_declares_no_devices_refuses_faults():
    bare = rig(actuators=Signals(), configure=lambda self: None)
    assert bare().applicable_faults == ()
    with pytest.raises(fbc_envs.InputError, match="declares no actuator; faults that apply: none"):
        bare(faults={"delay": 1})


def test_a_task_keeps_its_own_options_called_steps_and_faults():
    task = rig(default_options={"steps": 3, "faults": "none"})(steps=5, faults="many")
    assert task.options == {"steps": 5, "faults": "many"} and task.steps == 200 and not task.fault_ranges()
    assert fbc_envs.make_task(task, split="test").options == task.options
