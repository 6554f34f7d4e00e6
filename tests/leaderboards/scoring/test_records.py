import dataclasses
import json
import os

import pytest

from fbc_envs import InputError
from fbc_envs.errors import InputWarning
from leaderboards import ResultRecord, read_records

RECORD = ResultRecord("fbc/BoilerServo-v0", "pi", "classical", "test", 0, "print", [[1.0, 2.0]], [3.0], [0.0], [0])


def test_a_record_comes_back_as_it_was_written(tmp_path):
    record = dataclasses.replace(RECORD, reversals=[4.0], offset=[0.5])
    record.write(tmp_path)
    assert read_records(tmp_path) == [record]


@pytest.mark.parametrize(
    "change",
    [
        {"cost": [[1.0, None]]},
        {"cost": [[1.0, float("nan")]]},
        {"cost": [[1.0, "2"]]},
        {"cost": [[1.0, 2.0], [1.0]]},
        {"cost": [[]]},
        {"cost": None},
        {"travel": [None]},
        {"trips": [0, 0]},
        {"offset": [float("inf")]},
        {"seed": None},
        {"keeps_margin": "no"},
    ],
    ids=str,
)
def test_a_damaged_figure_is_refused_by_name(tmp_path, change):
    path = RECORD.write(tmp_path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"pi.test.json is damaged: {next(iter(change))}"):
        read_records(tmp_path)


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"fingerprint": "other"}, {"cost": [[1.0]]}, {"comparable": False, "arguments": {"cost": "iae"}}],
    ids=str,
)
def test_a_folder_that_mixes_runs_is_never_read_as_one_set(tmp_path, change):
    os.utime(RECORD.write(tmp_path), (0, 0))
    newer = dataclasses.replace(RECORD, controller="pid", **change)
    newer.write(tmp_path)
    with pytest.warns(InputWarning, match="Left out.*pi.test.json"):
        assert read_records(tmp_path) == [newer]
    assert read_records(tmp_path, unlike=True) == [RECORD, newer]


def test_a_yardstick_of_the_first_episodes_belongs_to_the_set_and_one_of_others_does_not(tmp_path):
    os.utime(RECORD.write(tmp_path), (0, 0))
    yardstick = ResultRecord(RECORD.task, "optimum", "yardstick", "test", 0, "print", [[0.5]])
    yardstick.write(tmp_path)
    assert read_records(tmp_path) == [yardstick, RECORD]
    dataclasses.replace(yardstick, seed=1).write(tmp_path)
    with pytest.warns(InputWarning, match="Left out.*optimum.test.json"):
        assert read_records(tmp_path) == [RECORD]
