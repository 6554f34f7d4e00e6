import dataclasses

import pytest

import fbc_envs
from leaderboards.running import run as contest
from leaderboards.running.methods import shipped
from leaderboards.running.selection import by_plant, entries


def offsets_in_a_contest(task, name, tmp_path):
    (entry,) = entries([task], [name], [])
    records = contest.run_contest(entry, 2, 7, tmp_path, tmp_path).records
    return next(record.offset for record in records if (record.controller, record.split) == (name, task.split))


@pytest.mark.parametrize(
    ("task_id", "split", "name"), [("BoilerServo", "shift", "pi"), ("SolarBedField", "validation", "sac")]
)
def test_a_shipped_rows_offset_is_the_leaderboards_on_any_split(task_id, split, name, tmp_path, monkeypatch):
    task = fbc_envs.make_task(task_id, split=split)
    measured = contest.measured_offsets(shipped(name, task), task)
    monkeypatch.delattr(contest, "offsets")
    assert offsets_in_a_contest(task, name, tmp_path) == pytest.approx(measured, rel=0.01) and min(measured) > 0.01


def test_other_settings_under_a_shipped_name_are_measured(tmp_path, monkeypatch):
    task = fbc_envs.make_task("BoilerServo", split="test")
    assert offsets_in_a_contest(task, "pi", tmp_path)[0] > 1
    retuned = dataclasses.replace(shipped("mpc", task), name="pi")
    monkeypatch.setattr("leaderboards.running.selection.contender", lambda *_: retuned)
    assert offsets_in_a_contest(task, "pi", tmp_path)[0] < 0.01


def test_each_job_keeps_to_a_plant_until_none_is_left():
    names = ["SolarBedServo", "SolarBedClouds", "BoilerServo", "BoilerFuelChange", "SolarBedField", "BoilerField"]
    field, ended = entries(list(map(fbc_envs.make_task, names)), ["hold"], []), []
    order = by_plant(field, ended)
    slow, quick = next(order), [next(order)]
    for _ in range(4):
        ended.append(quick[-1])
        quick.append(next(order))
    assert slow is field[5] and [field.index(entry) for entry in quick] == [4, 1, 0, 3, 2]
    assert next(order, None) is None
