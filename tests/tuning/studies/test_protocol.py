import pytest

import baselines
import fbc_envs
from baselines.registry import settings_path
from baselines.settings_file import SettingsFile
from fbc_envs import InputError
from fbc_envs.policies.evaluation import fingerprint
from tuning import Objective
from tuning.studies.protocol import effort, rows, settings_table, tune_row


@pytest.mark.parametrize("task", fbc_envs.task_ids())
def test_every_row_is_shipped_by_one_rule_for_todays_task_and_ranges(task):
    stored = {row: SettingsFile.read(settings_path(row, task)) for row in rows(task)}
    for row, each in stored.items():
        objective, allowed = Objective(task, row), effort(task, row)._asdict()
        assert each.study["budget"] == 1, row
        assert {key: each.study[key] for key in allowed} == allowed, row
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


def test_the_effort_grows_with_the_settings_and_the_steps_follow_the_budget():
    def episodes_in_all(allowed):
        return allowed.episodes * allowed.trials + allowed.search_episodes * allowed.search_trials

    few, many = effort("CfbAirTrim", "load-curves-tuned"), effort("CfbAirTrim", "extremum-seeking")
    assert few.episodes == many.episodes and many.search_trials > 3 * few.search_trials
    assert episodes_in_all(effort("CfbAirTrim", "extremum-seeking", 0.25)) == pytest.approx(
        episodes_in_all(many) / 4, rel=0.1
    )


def test_a_row_comes_out_the_same_after_an_interruption_and_counts_every_step(tmp_path, monkeypatch):
    task, measure, episodes = "fbc/SolarBedClouds-v0", Objective.measure, []

    def counted(self, *arguments, **options):
        if "seed" in options:  # a trial
            if len(episodes) in stops:
                stops.remove(len(episodes))
                raise KeyboardInterrupt
            episodes.append((self.episodes, options["seed"]))
        return measure(self, *arguments, **options)

    whole = tune_row(task, "pid", tmp_path / "a", tmp_path / "a", budget=0.1)
    monkeypatch.setattr(Objective, "measure", counted)
    stops = [10, 35]
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            tune_row(task, "pid", tmp_path / "b", tmp_path / "b", budget=0.1)
    resumed = SettingsFile.read(tune_row(task, "pid", tmp_path / "b", tmp_path / "b", budget=0.1))
    found = SettingsFile.read(whole)
    assert found.study.pop("cpu_seconds") > 0  # A resumed study does not know its whole time.
    assert resumed == found
    assert found.steps == 600 * sum(count for count, _ in episodes)
    assert [seed for _, seed in episodes[:16]] == [0, *[1] * 7, *[2] * 7, 3]
    assert found.study["train_cost"] < 0.3 * found.study["first_cost"]
