import json
from pathlib import Path

import pytest

import baselines
from baselines.settings_file import task_arguments
from fbc_envs import make_task

STORED = Path(__file__).parents[1] / "release" / "stored" / "version-1"


@pytest.mark.parametrize("name", ["BoilerServo", "BoilerServo-v0", "fbc/BoilerServo"])
def test_a_file_may_name_its_task_as_the_command_does(name, tmp_path):
    written = {"format": "fbc-envs/settings", "version": 1, "task": name, "controller": "pi", "settings": {"kp": 0.05}}
    (tmp_path / "pi.json").write_text(json.dumps(written))
    assert baselines.make(tmp_path / "pi.json", "BoilerServo").settings["kp"] == 0.05


def test_a_tasks_arguments_are_what_sets_it_apart():
    assert task_arguments(make_task("BoilerServo", split="test", cost="ise", plant={})) == {}
    task = make_task("BoilerServo", cost="iae", faults={"delay": 2}, steps=50, plant=STORED / "plant.json")
    assert task_arguments(task) == {
        "cost": "iae",
        "faults": {"delay": 2},
        "plant": str(STORED / "plant.json"),
        "steps": 50,
    }
