import pytest

import baselines
import fbc_envs
from baselines.registry import settings_path
from baselines.settings_file import SettingsFile
from fbc_envs import InputError
from fbc_envs.evaluation import fingerprint
from tuning import Objective
from tuning.studies.protocol import rows, settings_table, tune_row


@pytest.mark.parametrize("task", fbc_envs.task_ids())
def test_every_row_is_shipped_with_an_equal_budget_for_todays_task_and_ranges(task):
    stored = {row: SettingsFile.read(settings_path(row, task)) for row in rows(task)}
    assert len({(each.steps, each.study["trials"], each.study["episodes"]) for each in stored.values()}) == 1
    for row, each in stored.items():
        objective = Objective(task, row)
        assert each.study["fingerprint"] == fingerprint(objective.task), row
        assert each.study["space"] == {name: [span.low, span.high] for name, span in objective.space.items()}, row


@pytest.mark.parametrize(
    ("task", "kp", "ti"), [("SolarBedServo", 7.584e-05, 5244), ("SolarBedClouds", 2.414e-04, 2761)]
)
def test_the_studied_references_are_frozen(task, kp, ti):
    assert "pi" not in rows(task)
    assert baselines.make("pi", task).settings == pytest.approx({"kp": kp, "ti": ti}, rel=5e-4)


def test_a_shipped_file_is_made_again(tmp_path):
    task = "fbc/SolarBedClouds-v0"
    made, shipped = map(SettingsFile.read, (tune_row(task, "pi", tmp_path, tmp_path), settings_path("pi", task)))
    assert made.settings == pytest.approx(shipped.settings, rel=0.02)
    assert made.study["train_cost"] == pytest.approx(shipped.study["train_cost"], rel=1e-4)
    assert "| SolarBedClouds-v0 | `pi` | kp 0.000241, ti 2," in settings_table(tmp_path)


def test_a_designed_reference_cannot_be_overwritten(tmp_path):
    with pytest.raises(InputError, match="imc-pid-tuned"):
        tune_row("fbc/BoilerServo-v0", "imc-pid", tmp_path, tmp_path)
