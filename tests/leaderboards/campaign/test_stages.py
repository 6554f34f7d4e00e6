import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import baselines
import fbc_envs
from leaderboards.campaign import checking
from leaderboards.scoring.records import read_records

TASK = "fbc/SolarBedClouds-v0"


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_the_committed_records_come_back(fbc, task_id):
    checked = fbc("bench", task_id, "--check", "--episodes", 8, "--split", "test", "--json").json
    stored = [record for record in read_records() if (record.task, record.split) == (task_id, "test")]
    assert {record.controller for record in stored} == {*baselines.controllers(task_id), "optimum"}
    assert checked == {"checked": len(stored), "mismatches": []}
    assert min(len(record.cost[0]) for record in stored) >= 100


def test_the_check_finds_what_was_changed(fbc, monkeypatch):
    monkeypatch.setattr("leaderboards.campaign.measuring.controllers", lambda task_id, root: ["pi", "pid", "pi-ff"])
    assert fbc("leaderboard", TASK, "--stage", "evaluate", "--episodes", 3, "--out", "board").status == 0
    folder = Path("board/leaderboards/results")
    assert checking.check([TASK], ["pi", "pid"], folder) == (8, [])

    def problems(name, change, split):
        path = folder / "SolarBedClouds-v0" / name
        original = path.read_text()
        document = json.loads(original)
        path.write_text(json.dumps(change(document) or document))
        try:
            return "\n".join(checking.check([TASK], [Path(name).name.partition(".")[0]], folder, split=split)[1])
        finally:
            path.write_text(original)

    def one_episode(document):
        document["cost"][0][2] *= 1.001

    assert "pid shift: cost[0, 2]" in problems("pid.shift.json", one_episode, "shift")
    assert "fingerprint" in problems("pi.test.json", lambda document: document | {"fingerprint": "0"}, "test")
    assert "not the one that its records give" in problems(
        "pi.test.json", lambda d: d | {"decision_seconds": 1}, "test"
    )
    assert "pi stress: gain_margin" in problems(
        "../../stress/SolarBedClouds-v0/pi.json", lambda d: d | {"gain_margin": 9}, "stress"
    )
    assert fbc("bench", TASK, "--check", "--controller=pi", "--out=board", "--json").json["checked"] == 4
    (folder / "SolarBedClouds-v0" / "pi-ff.test.json").unlink()
    assert checking.check([TASK], ["pi"], folder, split="test")[1] == [f"{TASK} pi-ff test: there is no record"]


def test_a_mismatch_is_exit_status_1(fbc, monkeypatch):
    monkeypatch.setattr("baselines.loop.pid.PI.feed_forward", lambda self, seen: 1e-7 * seen[:, 0])
    printed = fbc("bench", TASK, "--controller", "pi", "--check", "--episodes", 4)
    assert printed.status == 1 and "pi test: cost" in printed.out


def test_the_check_honours_or_reports_every_option(fbc):
    refused = fbc("bench", TASK, "--check", "--controller", "nope")
    assert refused.status == 2 and "unknown controller" in refused.err
    assert fbc("bench", TASK, "--check", "--split", "train").status == 2
    idle = {"--policy": "my.py:f", "--plant": "plant.json", "--out": "nowhere", "--seed": 3, "--fault": "noise=2"}
    printed = fbc("bench", TASK, "--check", "--controller=pi", "--episodes=2", *(f"{k}={v}" for k, v in idle.items()))
    assert printed.status == 0 and all(f"{option} has no effect" in printed.err for option in idle)


@pytest.fixture
def one_row(monkeypatch):
    """A campaign of `pi-tuned` and the reference alone."""
    monkeypatch.setattr("tuning.studies.protocol.rows", lambda task_id: ["pi-tuned"])
    monkeypatch.setattr("leaderboards.campaign.measuring.controllers", lambda task_id, root: ["pi", "pi-tuned"])
    monkeypatch.setattr("leaderboards.campaign.measuring.YARDSTICKS", {})
    return ("leaderboard", TASK, "--episodes=2", "--out=board", "--stage=evaluate")


def test_another_budget_runs_again_and_the_page_states_a_reduced_one(fbc, one_row):
    page, settings = Path("board/leaderboards/README.md"), Path("baselines/shipped/SolarBedClouds-v0/pi-tuned.json")
    fbc(*one_row, "--stage=tune", "--budget=0.02")
    small = Path("board", settings).read_bytes()
    assert "reduced budget, 0.02" in fbc(*one_row).out and "reduced budget, 0.02" in page.read_text(encoding="utf-8")
    printed = fbc(*one_row, "--stage=tune", "--budget=1", "--json")
    assert printed.json["jobs_run"] == 1 + 4 and "budget" not in page.read_text(encoding="utf-8")
    assert json.loads(Path("board", settings).read_bytes())["steps"] > 20 * json.loads(small)["steps"]
    assert Path("board/earlier/1", settings).read_bytes() == small and "earlier" in printed.err


def test_settings_that_no_receipt_vouches_for_are_named(fbc, one_row):
    fbc(*one_row)
    settings = Path("board/baselines/shipped/SolarBedClouds-v0/pi-tuned.json")
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"settings": {"kp": 1e-4, "ti": 900}}))
    printed = fbc(*one_row, "--json").json
    assert printed["jobs_run"] == 4 and "unknown budget: SolarBedClouds-v0: pi-tuned" in printed["notes"][0]


def test_a_killed_campaign_keeps_its_finished_jobs_and_ends_complete(fbc, monkeypatch):
    pytest.importorskip("stable_baselines3")
    tuned, learned = ["pi-tuned", "pid", "pi-ff", "fuzzy-pi", "lqg"], ["ppo", "residual-ppo"]
    arguments = ["leaderboard", TASK, "--budget", "0.0005", "--seeds", "1", "--episodes", "2", "--out", "board"]
    arguments += [f"--learner={each}" for each in learned]
    monkeypatch.setattr("tuning.studies.protocol.rows", lambda task_id: tuned)
    monkeypatch.setattr("leaderboards.campaign.measuring.controllers", lambda task_id, root: ["pi", "pi-ff", *learned])
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    monkeypatch.setattr("tuning.learning.sb3.learners.CLONED_EPISODES", 2)
    shipped = Path("board/baselines/shipped/SolarBedClouds-v0")
    script = f"from tuning.studies import protocol; protocol.rows = lambda _: {tuned}\n"
    script += "from fbc_cli.main import main; main()"
    with subprocess.Popen([sys.executable, "-c", script, *arguments, "--jobs", "2"]) as campaign:
        while len([path for path in shipped.glob("*.json") if path.stem in tuned]) < 2 and campaign.poll() is None:
            time.sleep(0.05)
        os.kill(campaign.pid, signal.SIGKILL)
    assert campaign.returncode == -signal.SIGKILL
    finished = {path: path.stat().st_mtime_ns for path in shipped.glob("*.json")}
    rows = fbc(*arguments, "--json").json["results"]
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert {row["controller"] for row in rows} == {"pi", "pi-ff", *learned}
    assert "| pi-ff |" in Path("board/leaderboards/README.md").read_text(encoding="utf-8")
    assert fbc(*arguments, "--json").json["jobs_run"] == 0
