import functools
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs
from leaderboards.board import Board
from leaderboards.running.keeping import keep_records
from leaderboards.scoring.records import ResultRecord, read_records

AGENTS = """
import numpy as np

class Agent:
    def __init__(self, task):
        print("made for", task.id)
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return 0.1 * observation[:, 2:3], state

class Raises:
    def predict(self, observation, state=None, episode_start=None):
        raise KeyError("<b>oops</b>")

def function(observation):
    return 0.1 * observation[2:3]

def nan(observation):
    return [np.nan]

def wide(observation):
    return np.zeros(3)
"""
QUICK = ("bench", "BoilerServo", "--episodes", 6)


def by_controller(printed):
    return {row["controller"]: row for row in printed.json["results"]}


@pytest.mark.parametrize("name", ["CfbAirTrim", "CfbField", "IncineratorLinear"])
def test_a_task_with_a_quick_optimum_has_the_leaderboards_yardstick(fbc, name):
    task = fbc_envs.make_task(name, split="test")
    printed = fbc("bench", name, "--controller", task.reference, "--episodes", 200, "--json")
    published = next(each for each in Board.read(task.id).records if each.kind == "yardstick")
    assert printed.json["optima"][task.id] == pytest.approx(published.costs.mean(), rel=1e-3)


def test_it_ranks_every_shipped_controller_on_test_episodes(fbc):
    rows = by_controller(fbc(*QUICK, "--json"))
    assert set(rows) == set(baselines.controllers("BoilerServo")) >= {"imc-pid", "imc-pid-tuned", "pi", "ppo"}
    assert [row["score"] for row in rows.values()] == sorted(row["score"] for row in rows.values())
    pi, reference = (
        fbc_envs.evaluate(baselines.make(name, "BoilerServo"), "BoilerServo", "test", 6) for name in ("pi", "imc-pid")
    )
    row = rows["pi"]
    assert (row["task"], row["split"], rows["imc-pid"]["score"]) == ("fbc/BoilerServo-v0", "test", 1)
    assert [row[key] for key in ("cost", "score", "travel", "violations", "trips")] == pytest.approx(
        [pi.cost.mean(), pi.cost.mean() / reference.cost.mean(), pi.travel.mean(), 0, 0]
    )
    assert row["ci"][0] < row["score"] < row["ci"][1]
    stored = {(each.controller, each.split): each for each in read_records("fbc-results/results")}
    assert stored["pi", "test"].cost[0] == pytest.approx(pi.cost)
    assert row["shift_score"] == stored["pi", "shift"].costs.mean() / stored["imc-pid", "shift"].costs.mean()


@pytest.mark.parametrize("details", [[], ["--details"]])
def test_the_output_fits_80_columns_and_defines_what_it_shows(fbc, monkeypatch, details):
    monkeypatch.setenv("COLUMNS", "80")
    printed = fbc("bench", "IncineratorLinear", "IncineratorField", "--published", "--episodes", 6, *details)
    assert "6 test episodes" in printed.out and "95 % interval" in printed.out and printed.err == ""
    assert max(map(len, printed.out.splitlines())) <= 80 and "…" not in printed.out
    assert ("typical" in printed.out) == ("Typical:" in printed.out) == bool(details)


def test_a_name_or_a_pattern_makes_seeds_one_row(fbc):
    Path("lr=1").mkdir()
    for gain in (1, 2, 3):
        Path(f"lr=1/seed{gain}.py").write_text(
            f"def act(observation):\n    return {gain / 30} * observation[..., 2:3]\n"
        )
    repeated = [f"--policy=two=lr=1/seed{gain}.py:act" for gain in (1, 2)]
    printed = fbc(
        *QUICK, "--published", "--policy=all=lr=1/*.py:act", *repeated, "--policy=lr=1/seed3.py:act", "--json"
    )
    rows = by_controller(printed)
    assert rows["all"]["seed_scores"] == pytest.approx([*rows["two"]["seed_scores"], rows["seed3.py:act"]["score"]])
    assert (rows["all"]["seeds"], rows["all"]["published"], rows["pi"]["published"]) == (3, False, True)
    assert {"all", "best-classical"} < {each["method"] for each in printed.json["aggregates"]}
    for mistake, cause in {
        "a=none*.npz": "no file matches",
        "=x.npz": "NAME=SPEC",
        "pid=lr=1/*.py:act": "name",
    }.items():
        refused = fbc(*QUICK, "--policy", mistake)
        assert refused.status == 2 and cause in refused.err


def test_relative_is_to_the_anchor_even_where_it_is_no_row(fbc):
    rows = by_controller(fbc(*QUICK, "--controller=pi", "--seed=5", "--randomize=dead_time=5:25", "--json"))
    anchor = baselines.make("best-classical", "BoilerServo")
    cost = fbc_envs.evaluate(anchor, "BoilerServo", "test", 6, 5, randomize={"dead_time": (5, 25)}).cost.mean()
    assert set(rows) == {"imc-pid", "pi"} and rows["pi"]["relative"] == pytest.approx(rows["pi"]["cost"] / cost)
    assert "LOW:HIGH" in fbc(*QUICK, "--randomize=dead_time=5-25").err


def test_another_result_of_the_same_name_is_set_aside(fbc):
    settings = {"format": "fbc-envs/settings", "version": 1, "task": "BoilerServo", "controller": "pid"}
    for folder, kp in (("a", 0.01), ("b", 0.05)):
        Path(folder).mkdir()
        Path(folder, "best.json").write_text(json.dumps(settings | {"settings": {"kp": kp}}))
        printed = fbc(*QUICK, "--controller", f"{folder}/best.json")
    kept = [json.loads(path.read_text()) for path in Path("fbc-results").rglob("best*.test.json")]
    assert "earlier" in printed.err and sorted(each["settings"]["kp"] for each in kept) == [0.01, 0.05]


def test_two_benchmarks_that_write_in_turn_each_keep_all_their_records(tmp_path):
    def records(seed, *names):
        return [ResultRecord("fbc/BoilerServo-v0", name, "user", "test", seed, "", [[1.0]]) for name in names]

    keep_records(tmp_path, records(1, "a"))
    with pytest.warns(fbc_envs.InputWarning, match="moved"):
        keep_records(tmp_path, records(2, "a", "b"))
        keep_records(tmp_path, records(1, "a", "b"))
    assert read_records(tmp_path / "results") == records(1, "a", "b")
    assert read_records(tmp_path / "earlier/2/results") == records(2, "a", "b")


def test_a_users_policies_join_the_table_and_their_failures_are_named(fbc):
    Path("my.py").write_text(AGENTS)
    names = ["Agent", "function", "Raises", "nan", "wide"]
    printed = fbc(*QUICK, "--controller", "pi", *(f"--policy=my.py:{name}" for name in names), "--json")
    rows = by_controller(printed)
    assert set(rows) == {"imc-pid", "pi", "my.py:Agent", "my.py:function"}
    assert rows["my.py:Agent"]["cost"] == rows["my.py:function"]["cost"]
    failures = {each["controller"]: each["error"] for each in printed.json["failures"]}
    for name, cause in {"Raises": "KeyError", "nan": "NaN", "wide": "shape"}.items():
        assert cause in failures[f"my.py:{name}"] and f"my.py:{name} failed" in printed.err
    assert "<b>oops" not in Path("fbc-results/report.html").read_text(encoding="utf-8")


def test_an_sb3_model_runs_behind_its_normalisation(fbc):
    sb3 = pytest.importorskip("stable_baselines3")
    from fbc_envs.sb3 import make_vec_env

    venv = sb3.common.vec_env.VecNormalize(make_vec_env("BoilerServo", 4, seed=0))
    model = sb3.PPO("MlpPolicy", venv, n_steps=32, n_epochs=1, seed=0).learn(128)
    model.save("model.zip"), venv.save("stats.pkl")
    expected = fbc_envs.evaluate(
        lambda seen: model.predict(venv.normalize_obs(seen[:, :]), deterministic=True)[0], "BoilerServo", "test", 6
    )
    printed = fbc(*QUICK, "--controller", "pi", "--policy", "model.zip", "--normalization", "stats.pkl", "--json")
    assert by_controller(printed)["model.zip"]["cost"] == pytest.approx(expected.cost.mean())


def test_a_trained_actor_and_a_settings_file_find_their_task(fbc, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 2)
    trained = fbc("train", "BoilerServo", "--steps", 2000, "--hyper", "envs=8", "--hyper", "clone=0", "--json").json
    settings = {"format": "fbc-envs/settings", "version": 1, "task": "fbc/BoilerServo-v0", "controller": "imc-pid"}
    Path("slow.json").write_text(json.dumps(settings | {"settings": {"lambda": 150}}), encoding="utf-16")
    named = ("--policy", trained["actor"], "--controller", "slow.json")
    rows = by_controller(fbc("bench", *named, "--split", "validation", "--episodes", 100, "--json"))
    assert {row["task"] for row in rows.values()} == {"fbc/BoilerServo-v0"}
    assert rows["BoilerServo-v0-ppo-seed0.npz"]["score"] == pytest.approx(trained["score"])
    assert rows["slow.json"]["verdict"] == "loss"


def test_settings_never_run_code_that_the_user_did_not_name(fbc):
    Path("evil.py").write_text("open('ran', 'w').close()")
    settings = {"format": "fbc-envs/settings", "version": 1, "task": "fbc/BoilerServo-v0", "settings": {}}
    Path("theirs.json").write_text(json.dumps(settings | {"controller": "evil.py:Class"}))
    printed = fbc(*QUICK, "--controller", "theirs.json")
    assert printed.status == 2 and "--policy evil.py:Class" in printed.err and not Path("ran").exists()


def test_a_changed_task_is_marked_and_one_episode_has_no_interval(fbc):
    row = by_controller(fbc("bench", "BoilerServo", "--controller", "pi", "--cost", "iae", "--episodes", 1, "--json"))[
        "pi"
    ]
    assert row["comparable"] is False and row["ci"] == [None, None]


def test_two_processes_give_the_ranking_of_one(fbc):
    arguments = (
        "bench",
        "SolarBedServo",
        "SolarBedClouds",
        "BoilerServo",
        "--controller=pid",
        "--episodes=4",
        "--json",
    )
    one, two = (
        [(row["task"], row["controller"], row["cost"], row["ci"]) for row in fbc(*arguments, jobs).json["results"]]
        for jobs in ("--jobs=1", "--jobs=2")
    )
    assert one == two and len(one) == 6


def test_a_verdict_sets_a_learner_against_the_rest(fbc):
    printed = fbc(*QUICK, "--controller=pi", "--controller=mpc", "--controller=ppo", "--json")
    rows, (verdict,) = by_controller(printed), printed.json["verdicts"]
    assert (verdict["learned"], verdict["against"]) == ("ppo", "mpc")
    assert verdict["ratio"] == pytest.approx(rows["ppo"]["cost"] / rows["mpc"]["cost"])
    assert rows["pi"]["reversals"] > 0 and rows["mpc"]["offset"] < 0.01 < rows["pi"]["offset"]  # pi's ti is 25 minutes


def test_results_under_faults_are_marked_and_choose_their_verdict_anew(fbc):
    printed = fbc(*QUICK, "--controller=ppo", "--fault=delay=3", "--json")
    assert not any(row["comparable"] for row in printed.json["results"]) and printed.json["optima"] == {}
    assert printed.json["verdicts"] and "validation" in {each.split for each in read_records("fbc-results/results")}
    assert "Not comparable" in " ".join(fbc("run", "BoilerServo", "pi", "--fault=delay=3").out.split())


def test_measured_sunlight_is_replayed_on_the_tasks_with_clouds(fbc):
    rows = (
        f"2024-06-05 {minute // 60:02}:{minute % 60:02},{321 * (360 < minute < 1080) - 1}" for minute in range(1440)
    )
    Path("sky.csv").write_text("\n".join(["time,DNI", *rows]))
    sky = ("--irradiance", "sky.csv", "--irradiance-column", "DNI")
    signals = np.genfromtxt(fbc("run", "SolarBedClouds", "pi", *sky, "--json").json["csv"], delimiter=",", names=True)
    assert np.median(signals["irradiance"]) == pytest.approx(320)
    results = fbc("bench", "--controller=pi", "--episodes=2", *sky, "--json").json["results"]
    assert {(row["task"], row["comparable"]) for row in results} == {
        ("fbc/SolarBedClouds-v0", False),
        ("fbc/SolarBedField-v0", False),
    }


@pytest.mark.parametrize(
    "other", [("--cost", "iae"), ("--seed", 1), ("--episodes", 3), ("--fault", "noise=2")], ids=str
)
def test_an_unlike_run_moves_the_earlier_records_aside(fbc, other):
    fbc(*QUICK, "--controller", "pi")
    first = read_records("fbc-results/results")
    printed = fbc(*QUICK, "--controller", "pid", *other)
    assert str(Path("earlier/1/results/BoilerServo-v0")) in printed.err
    assert read_records("fbc-results/earlier/1/results") == first
    assert {each.controller for each in read_records("fbc-results/results", unlike=True)} == {"imc-pid", "pid"}


def test_a_like_run_adds_its_records(fbc):
    fbc(*QUICK, "--controller", "pi")
    assert fbc(*QUICK, "--controller", "pid").err == ""
    assert {each.controller for each in read_records("fbc-results/results")} == {"imc-pid", "pi", "pid"}


def test_a_policy_that_exits_fails_the_run(fbc):
    Path("my.py").write_text("import sys\ndef leave(observation):\n    sys.exit()\n")
    printed = fbc("run", "BoilerServo", "my.py:leave")
    assert printed.status == 2 and "my.py:leave failed" in printed.err


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_names_the_policy_that_hangs_and_keeps_the_finished_rows(fbc, jobs):
    hangs = (
        "import os, time\ndef hang(observation):\n    open(f'{os.getpid()}.hung', 'w').close()\n    time.sleep(600)\n"
    )
    Path("my.py").write_text(hangs)
    tasks = ["BoilerServo", "SolarBedServo"][:jobs]
    arguments = ["bench", *tasks, "--controller=pi", "--policy=my.py:hang", "--episodes=2", f"--jobs={jobs}"]
    command = [sys.executable, "-c", "from fbc_cli.main import main; main()", *arguments]
    heard = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heard
    ) as bench:
        while len(list(Path().glob("*.hung"))) < jobs and bench.poll() is None:
            time.sleep(0.05)
        bench.send_signal(signal.SIGINT)
        out, err = bench.communicate(timeout=60)
    assert bench.returncode == 130 and "95 % interval" in out
    assert all(f"while my.py:hang ran on fbc/{task}-v0" in err for task in tasks)
    assert sum(each.controller == "pi" for each in read_records("fbc-results/results")) == 2 * jobs
