import dataclasses

import pytest

import fbc_envs
from leaderboards.running import measure
from leaderboards.running.methods import shipped
from leaderboards.running.run import Plan, run_task
from leaderboards.running.selection import Selection, by_plant, select


def offsets(task, method):
    ((record, _),) = measure.run_method(method, [task], 2, 7)
    return measure.with_bench_tests(record, method, task).offset


@pytest.mark.parametrize(
    ("task_id", "split", "name"), [("BoilerServo", "shift", "pi"), ("SolarBedField", "validation", "sac")]
)
def test_a_shipped_rows_offset_is_the_leaderboards_on_any_split(task_id, split, name, monkeypatch):
    task = fbc_envs.make_task(task_id, split=split)
    measured = measure.measured_offsets(shipped(name, task), task)
    monkeypatch.delattr(measure, "offsets")
    assert offsets(task, shipped(name, task)) == pytest.approx(measured, rel=0.01) and min(measured) > 0.01


def test_other_settings_under_a_shipped_name_are_measured():
    task = fbc_envs.make_task("BoilerServo", split="test")
    assert offsets(task, dataclasses.replace(shipped("mpc", task), name="pi"))[0] < 0.01
    assert offsets(task, shipped("pi", task))[0] > 1


@pytest.mark.parametrize("change", [{"faults": {"bias": 50}}, {"randomize": {"dead_time": (5, 25)}}], ids=str)
def test_the_sound_plants_offset_and_margin_are_not_shown_for_another(change):
    task = fbc_envs.make_task("BoilerServo", split="test", **change)
    row = run_task(Selection(task, {"imc-pid": "imc-pid"}), Plan(episodes=2)).ranking.reference
    assert row.offset is None and row.deployable is not True


def test_each_job_keeps_to_a_plant_until_none_is_left():
    names = ["SolarBedServo", "SolarBedClouds", "BoilerServo", "BoilerFuelChange", "SolarBedField", "BoilerField"]
    field, ended = select(list(map(fbc_envs.make_task, names)), ["hold"], []), []
    order = by_plant(field, ended)
    slow, quick = next(order), [next(order)]
    for _ in range(4):
        ended.append(quick[-1])
        quick.append(next(order))
    assert slow is field[5] and [field.index(entry) for entry in quick] == [4, 1, 0, 3, 2]
    assert next(order, None) is None
