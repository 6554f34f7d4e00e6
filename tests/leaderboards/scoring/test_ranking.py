import pytest

import fbc_envs
from baselines.anchors import anchor
from leaderboards import ResultRecord
from leaderboards.board import Board
from leaderboards.report.tables import verdict_table
from leaderboards.scoring.ranking import rank

TASK = fbc_envs.make_task("BoilerServo", split="test")
KINDS = {"mpc": "predictive", "mine": "user", "optimum": "yardstick"}
LEARNERS = {"ppo": {"clone": 200}, "sac": {}, "residual": {"wiring": {"base": "pid"}}}


def records(split, tripping=(), fragile=(), **costs):
    def record(name, cost):
        kind = "learned" if name in LEARNERS else KINDS.get(name, "classical")
        more = {"settings": LEARNERS.get(name, {}), "keeps_margin": None if name == "mine" else name not in fragile}
        return ResultRecord(
            TASK.id, name, kind, split, 0, "", [cost * 5], [1.0], [0.0], [int(name in tripping)], **more
        )

    return [record(name, cost) for name, cost in ({"imc-pid": [10.0, 20.0]} | costs).items()]


def test_both_sides_of_a_verdict_are_chosen_on_validation_and_a_learner_from_nothing_leads():
    validation = records("validation", pid=[6, 6], mpc=[5, 5], ppo=[2, 2], sac=[8, 8], residual=[1, 1])
    test = records("test", pid=[1, 2], mpc=[4, 8], ppo=[2, 4], sac=[5, 10], residual=[3, 6], mine=[0.1, 0.2])
    ranking = rank(TASK, test, Board(validation))
    verdict = ranking.verdict
    assert (verdict.learned, verdict.against, verdict.ratio, verdict.verdict) == ("sac", "mpc", 1.25, "loss")
    assert ranking.sides("residual").verdict.ratio == 0.75
    cloned = rank(TASK, [each for each in test if each.controller != "sac"], Board(validation)).verdict
    assert (cloned.learned, cloned.start) == ("ppo", "clone")


def test_without_validation_records_there_is_no_verdict():
    assert rank(TASK, records("test", ppo=[5, 10])).verdict is None


def test_a_deployable_row_has_no_trip_no_loss_on_shift_and_a_margin():
    costs = {"a": [1, 1], "b": [2, 2], "c": [3, 3], "d": [4, 4], "e": [5, 5], "sac": [6, 6], "mine": [7, 7]}
    found = records("test", tripping=["a"], fragile=["d"], **costs) + records("validation", **costs)
    ranking = rank(TASK, found + records("shift", tripping=["b"], **costs | {"c": [15, 16]}))
    assert [(row.deployable, row.obstacle) for row in ranking.rows] == [
        *((False, obstacle) for obstacle in ("trips", "trips", "shift", "margin")),
        *((fit, None) for fit in (True, True, None, True)),
    ]
    assert (ranking.verdict.against, ranking.sides("deployable").verdict.against) == ("a", "e")
    assert rank(TASK, found).row("e").deployable is None


def test_the_verdicts_shift_column_shows_when_both_sides_fail_alike():
    costs = {"pid": [1, 1], "sac": [1, 1], "calm": [2, 2]}
    found = records("test", **costs) + records("validation", **costs)
    table = verdict_table([rank(TASK, found + records("shift", pid=[6.7, 6.7], sac=[6.7, 6.7], calm=[1, 1]))])
    assert table.rows[0][table.header.index("shift")] == "6.70 / 6.70"


def test_few_episodes_do_not_clear_a_shipped_row_that_fails_on_the_leaderboard():
    found = records("test", pid=[1, 1]) + records("shift", pid=[1, 1])
    row = rank(TASK, found, Board(records("shift", pid=[1, 59]))).row("pid")
    assert (row.deployable, row.obstacle, row.shift_over_best) == (False, "shift", 2) and row.shift_score < 1


def test_a_slow_bound_keeps_its_ratio_to_the_anchor():
    board = Board(records("test", optimum=[6, 12]))
    ranking = rank(TASK, records("test", **{"imc-pid": [2, 6], "pid": [3, 3]}), board)
    assert ranking.bound.cost == pytest.approx(0.6 * 4) and ranking.row("pid").gap == pytest.approx(0.25)
    assert rank(fbc_envs.make_task(TASK, split="shift"), records("shift", pid=[2, 6]), board).bound is None


def test_the_anchors_name_with_other_settings_is_not_the_anchor():
    ranking = rank(TASK, records("test", **{anchor(TASK).controller: [1, 1]}))
    assert not ranking.anchored and ranking.rows[0].anchor == "imc-pid"


@pytest.mark.parametrize("costs", [{"pid": [-1, 0]}, {"imc-pid": [0, 0]}])
def test_costs_that_have_no_ratio_are_refused(costs):
    with pytest.raises(fbc_envs.InputError, match="must be above zero"):
        rank(TASK, records("test", **costs))
