import dataclasses
import re

import numpy as np
import pytest
from scipy import stats

import baselines
import fbc_envs
import leaderboards
from baselines.anchors import anchor
from fbc_envs import InputError, InputWarning
from fbc_envs.curves import curve_cost
from leaderboards.board import Board
from leaderboards.running.published import published_rows
from leaderboards.scoring.ranking import is_anchor
from leaderboards.scoring.records import NOT_LEARNING

TASKS = ["BoilerServo", "IncineratorLinear"]
NAME = r"a_b & 5% \input{x}"
pytestmark = pytest.mark.filterwarnings("error::fbc_envs.InputWarning")


def agent(gain, task="BoilerServo"):
    if task == "BoilerServo":
        return lambda observation: gain * observation[:, 2:3]
    return baselines.make("lqr", task) if gain == 0.1 else lambda observation: gain * observation[..., :3] ** 2


def cost(policy, task, split="test", episodes=12, **more):
    return fbc_envs.evaluate(policy, task, split, episodes, **more).cost.mean()


def row(benchmark, method, task="BoilerServo"):
    frame = benchmark.frame()
    return frame[(frame.method == method) & (frame.task == f"fbc/{task}-v0")].iloc[0]


@pytest.fixture(scope="module")
def agents():
    return {task: [agent(gain, task) for gain in (0.05, 0.1, 0.15)] for task in TASKS}


@pytest.fixture(scope="module")
def benchmark(agents):
    return leaderboards.bench({NAME: agents}, episodes=12)


def test_seeds_form_one_row_relative_to_the_anchor_on_the_same_episodes(agents, benchmark):
    units = [cost(baselines.make("best-classical", task), task) for task in TASKS]
    relative = np.array([[cost(each, task) for each in agents[task]] for task in TASKS]).T / units
    ours = row(benchmark, NAME)
    assert (ours.seeds, ours.published) == (3, False) and ours.low < ours.relative < ours.high
    assert ours.relative == pytest.approx(relative[:, 0].mean(), rel=1e-4)
    assert benchmark.to_rliable()[NAME] == pytest.approx(1 / relative, rel=1e-4)
    score = benchmark.aggregate().set_index("method").loc[NAME]
    assert (score.tasks, score.iqm) == pytest.approx((2, stats.trim_mean(relative, 0.25, axis=None)), rel=1e-4)


def test_a_published_row_is_what_running_it_gives(benchmark):
    pid = baselines.make("pid", "BoilerServo")
    shift = cost(pid, "BoilerServo", "shift") / cost(baselines.make("imc-pid", "BoilerServo"), "BoilerServo", "shift")
    found = row(benchmark, "pid")
    assert found.published and (found.cost, found.shift_score) == pytest.approx((cost(pid, "BoilerServo"), shift))


def test_published_records_serve_only_the_task_and_episodes_that_they_are_of(monkeypatch):
    task, mine = (
        fbc_envs.make_task("IncineratorLinear", split="test"),
        {"mine": {"IncineratorLinear": agent(0.1, "IncineratorLinear")}},
    )
    assert published_rows(task, 400, 0) and not published_rows(task, 401, 0) and not published_rows(task, 5, 1)
    assert leaderboards.bench(mine).frame().episodes[0] == 400
    assert not leaderboards.bench(mine, episodes=2, steps=20).frame().published.any()
    monkeypatch.setattr("leaderboards.running.published.fingerprint", lambda task: "another")
    with pytest.warns(InputWarning, match="does not behave here"):
        assert not leaderboards.bench(mine, episodes=2).frame().published.any()


def test_a_failure_keeps_the_other_rows_and_no_score_mixes_tasks_in_silence():
    with pytest.warns(InputWarning, match="IncineratorLinear-v0: narrow failed on test"):
        found = leaderboards.bench({"narrow": dict.fromkeys(TASKS, agent(0.1))}, episodes=4)
    assert [each["controller"] for each in found.failures] == ["narrow"] and row(found, "narrow").cost > 0
    with pytest.warns(InputWarning, match="covers 1 of the 2 tasks"):
        assert tuple(found.aggregate().iloc[-1][["method", "tasks"]]) == ("narrow", 1)
    with pytest.raises(InputError, match="0 on fbc/IncineratorLinear-v0"):
        found.to_rliable()
    assert found.to_rliable(["BoilerServo"])["narrow"].shape == (1, 1)
    assert re.search(r"IQM & 2 tasks & --", found.to_latex())


def test_seeds_that_cover_different_tasks_are_named(agents):
    with pytest.warns(InputWarning, match="3 on BoilerServo-v0, 1 on IncineratorLinear-v0"):
        leaderboards.bench({"mine": agents | {"IncineratorLinear": agent(0, "")}}, episodes=2)


@pytest.mark.parametrize(
    ("methods", "keywords", "cause"),
    [
        ({"mine": agent(0.1)}, {}, "methods must be"),
        ({"ppo": {"BoilerServo": agent(0.1)}}, {}, "shipped row"),
        ({"mine": {"BoilerServo": []}}, {}, "no policy"),
        ({"mine": {"BoilerServo": agent(0.1), "fbc/BoilerServo-v0": agent(0.1)}}, {}, "twice"),
        ({"mine": {"BoilerServo": agent(0.1)}}, {"randomize": {"dead_time": (-5, 5)}}, "dead_time"),
        ({"mine": {"BoilerServo": agent(0.1)}}, {"curves": {"mine": {"BoilerServo": [(1, -5.0)]}}}, "return"),
        ({"mine": {"BoilerServo": agent(0.1)}}, {"curves": {"mien": {"BoilerServo": [(1, 5.0)]}}}, "did you mean"),
    ],
)
def test_a_mistake_is_named(methods, keywords, cause):
    with pytest.raises(InputError, match=cause):
        leaderboards.bench(methods, episodes=2, **keywords)


def test_a_curve_is_set_against_the_anchor_on_its_own_episodes():
    task = "IncineratorLinear"
    best = baselines.make("best-classical", task)

    def drawn(point):
        found = leaderboards.bench({"mine": {task: best}}, episodes=2, curves={"mine": {task: [(1000, point)]}})
        return next(found.figure("curves").select_traces({"name": "mine"})).y[0]

    assert drawn(curve_cost(best, task)) == pytest.approx(1, rel=1e-4) == drawn(fbc_envs.evaluate(best, task))
    with pytest.raises(InputError, match="measured with seed 0"):
        drawn(cost(best, task, "validation", 30))


def test_latex_keeps_a_name_as_text(benchmark):
    lines = benchmark.to_latex().splitlines()
    assert r"a\_b \& 5\% \textbackslash{}input\{x\}" in lines[4]
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in lines if line.endswith(r"\\")}) == 1
    assert f"{row(benchmark, NAME).relative:.3f}" in lines[6]


@pytest.mark.parametrize("kind", ["aggregate", "profile", "verdict", "ranking", "episode", "travel"])
def test_each_figure_is_valid_and_shows_the_users_method(benchmark, kind):
    assert any(trace.name.startswith("a_b") for trace in benchmark.figure(kind, None).data if trace.name)


def test_what_is_saved_reads_back(benchmark, tmp_path):
    records = leaderboards.read_records(benchmark.save(tmp_path) / "results")
    ours = next(each for each in records if (each.controller, each.split) == (NAME, "test"))
    assert ours.costs.mean() == row(benchmark, NAME).cost and (tmp_path / "report.html").is_file()


def test_closures_run_in_other_processes(agents, benchmark):
    again = leaderboards.bench({NAME: agents}, episodes=12, jobs=2)
    assert list(again.frame().cost) == list(benchmark.frame().cost)


@pytest.mark.parametrize("task_id", fbc_envs.task_ids())
def test_the_anchor_is_published_and_was_the_best_on_validation(task_id):
    task, records = fbc_envs.make_task(task_id), Board.read(task_id).records
    validated = [each for each in records if each.split == "validation" and each.kind in NOT_LEARNING]
    validated = [each for each in validated if each.controller != "timed-mpc"]  # It came after the anchors.
    assert is_anchor(min(validated, key=lambda each: (each.costs.mean(), not is_anchor(each, task))), task)
    assert not is_anchor(dataclasses.replace(validated[0], controller=anchor(task).controller, settings={"x": 1}), task)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        ("SolarBedClouds", "relative to stochastic-mpc, the best classical controller. "),
        ("SolarBedServo", "when the suite was frozen; timed-mpc has since beaten it. "),
    ],
)
def test_an_anchor_is_called_the_best_only_while_it_is(fbc, task, words):
    printed = fbc("bench", task, "--published", "--controller=pi", "--episodes=10")
    assert words in " ".join(printed.out.split())


def test_the_verdicts_chart_agrees_with_the_verdict_where_the_anchor_has_been_overtaken():
    benchmark = leaderboards.bench({"mine": {"SolarBedServo": baselines.make("pi", "SolarBedServo")}}, episodes=20)
    (verdict,), figure = benchmark.to_dict()["verdicts"], benchmark.figure("verdict")
    drawn = next(each for each in figure.data if each.name == verdict["learned"])
    assert verdict["against"] in figure.layout.yaxis.ticktext[0] and drawn.x[0] == pytest.approx(verdict["ratio"])
