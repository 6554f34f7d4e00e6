import pytest

import fbc_envs
from leaderboards import ResultRecord
from leaderboards.board import Board
from leaderboards.scoring.ranking import rank

TASK = fbc_envs.make_task("BoilerServo", split="test")
KINDS = {"mpc": "predictive", "ppo": "learned", "sac": "learned", "mine.py:f": "user", "optimum": "yardstick"}


def records(split, **costs):
    return [
        ResultRecord(TASK.id, name, KINDS.get(name, "classical"), split, 0, "", [cost], [1.0], [0.0], [0])
        for name, cost in ({"imc-pid": [10.0, 20.0]} | costs).items()
    ]


def test_both_sides_of_a_verdict_are_chosen_on_validation_and_mpc_counts():
    validation = records("validation", pid=[6, 6], mpc=[5, 5], ppo=[7, 7], sac=[8, 8])
    test = records("test", pid=[1, 2], mpc=[4, 8], ppo=[5, 10], sac=[2, 4], **{"mine.py:f": [0.1, 0.2]})
    verdict = rank(TASK, test, Board(validation)).verdict
    assert (verdict.learned, verdict.against, verdict.ratio, verdict.verdict) == ("ppo", "mpc", 1.25, "loss")


def test_without_validation_records_there_is_no_verdict():
    assert rank(TASK, records("test", ppo=[5, 10])).verdict is None


def test_a_slow_yardstick_keeps_its_ratio_to_the_best_controller():
    board = Board(records("validation", pid=[1, 1]) + records("test", pid=[8, 100], optimum=[6]))
    ranking = rank(TASK, records("test", pid=[2, 6]), board)
    assert ranking.yardstick.cost == 0.75 * 4 and ranking.row("pid").gap == pytest.approx(1 / 3)
    assert rank(fbc_envs.make_task(TASK, split="shift"), records("shift", pid=[2, 6]), board).yardstick is None
