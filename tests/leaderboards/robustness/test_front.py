import json
from pathlib import Path

import pytest

import baselines
import fbc_envs
from baselines.registry import SHIPPED
from leaderboards.board import Board
from leaderboards.report.suite_charts import styles_of
from leaderboards.report.task_charts import cost_against_travel
from leaderboards.robustness.front import Front, trace_front
from leaderboards.scoring.ranking import rank
from tuning.learning.base_controller import Rival

TASK = "fbc/SolarBedClouds-v0"


def test_a_front_keeps_its_limits_and_pays_for_them(tmp_path, monkeypatch):
    tuned = baselines.make("pi-ff", TASK)
    monkeypatch.setattr("leaderboards.robustness.front.best_rival", lambda *_: Rival("pi-ff", tuned.settings, 0))
    front = trace_front(TASK, SHIPPED, tmp_path, episodes=20, budget=0.3)
    assert len(front.travel) == 3 and front.travel[0] < 1.2 / 2 and front.travel[1] < 1.2 / 4
    assert 1 < front.cost[0] < front.cost[1] < front.cost[2]
    calm = baselines.make("pi-ff", TASK, **front.settings[1])
    ours, theirs = (fbc_envs.evaluate(each, TASK, "test", 20) for each in (calm, tuned))
    assert front.cost[1] == pytest.approx(ours.cost.mean() / theirs.cost.mean())
    assert Front.read(front.write(tmp_path / "results")) == front


def test_the_report_draws_the_front_from_the_best_controller_on():
    board = Board.read(TASK)
    ranking = rank(fbc_envs.make_task(TASK, split="test"), board.records, board)
    line, best = cost_against_travel(ranking, styles_of([ranking]))["data"][-1], ranking.row(board.front.controller)
    assert (line["x"][0], line["y"][0]) == (best.travel, best.relative)
    assert line["x"][1] < 0.7 * best.travel and line["y"][1] > best.relative


def test_the_check_runs_a_campaigns_front_again(fbc, monkeypatch):
    monkeypatch.setattr("leaderboards.campaign.measuring.controllers", lambda task_id, root: ["pi"])
    monkeypatch.setattr("leaderboards.campaign.measuring.YARDSTICKS", {})
    fbc("leaderboard", TASK, "--stage=front", "--stage=evaluate", "--episodes=2", "--budget=0.1", "--out=board")
    assert fbc("bench", TASK, "--check", "--out=board", "--json").json == {"checked": 5, "mismatches": []}
    path = Path("board/leaderboards/fronts/SolarBedClouds-v0.json")
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"cost": [1.03 * each for each in stored["cost"]]}))
    assert f"front of {stored['controller']}: cost[0]" in fbc("bench", TASK, "--check", "--out=board").out
