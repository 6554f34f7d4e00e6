import json
from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs
from tuning import Objective, tune

QUICK = ("--trials", 12, "--episodes", 2)
MINE = """
from baselines import Controller
from baselines import Range

class Proportional(Controller):
    @classmethod
    def defaults(cls, task):
        return {"<b>gain</b>": 0.01, "bias": 15.0}

    @classmethod
    def search_space(cls, task):
        return {"<b>gain</b>": Range(0.001, 0.1, log=True), "bias": Range(14, 16, integer=True)}

    def act(self, seen, memory):
        return self.settings["bias"] + self.settings["<b>gain</b>"] * seen[:, [self.task.observations.index("error")]]
"""


def benched(fbc, tuned, *options):
    ran = fbc("bench", "BoilerServo", "--split=validation", "--episodes=100", "--json", *options).json
    return next(row for row in ran["results"] if row["controller"] == Path(tuned["settings_file"]).name)


def test_bench_gives_a_tuned_controller_the_score_that_tune_printed(fbc):
    printed = fbc("tune", "BoilerServo", "pid", *QUICK, "--json")
    tuned = printed.json
    row = benched(fbc, tuned, "--controller", tuned["settings_file"])
    assert (row["cost"], row["score"]) == pytest.approx((tuned["validation_cost"], tuned["score"]), rel=1e-5)
    assert tuned["trials"] == 12 and set(tuned["params"]) == {"kp", "ti", "td"}
    assert Path(tuned["storage"]).parent == Path("fbc-results/studies").resolve()


def test_a_users_class_is_tuned_like_ours_until_its_code_changes(fbc):
    Path("mine.py").write_text(MINE)
    command = ("tune", "BoilerServo", "mine.py:Proportional", *QUICK, "--polish=4", "--study", "../<i>s</i>", "--json")
    tuned = fbc(*command).json
    row = benched(fbc, tuned, "--controller", tuned["settings_file"], "--policy", "mine.py:Proportional")
    assert row["cost"] == pytest.approx(tuned["validation_cost"], rel=1e-5) and type(tuned["params"]["bias"]) is int
    page = Path(tuned["report"]).read_text()
    assert Path(tuned["report"]).parent == Path("fbc-results") and "Importance" in page
    assert "<i>s</i>" not in page and "<b>gain" not in page and "\\u003cb\\u003egain" not in page
    Path("mine.py").write_text(MINE.replace('"] + self', '"] - self'))
    assert "differs in its controller's code" in fbc(*command).err


def test_variants_are_studies_of_their_own_and_show_both_splits(fbc):
    variants = {"--cost=iae": "IAE", "--objective=cvar": "CVaR", "--pareto": "trial ", "--max-overshoot=1": "overshoot"}
    for option, word in variants.items():
        printed = fbc("tune", "BoilerServo", "pi", "--trials=2", "--episodes=12", option)
        assert printed.status == 0 and all(each in printed.out for each in (word, "train", "validation"))
    assert len(list(Path("fbc-results/studies").glob("*.journal"))) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pid", "--sampler=cma"], "'cmaes'"),
        (["pid", "--trials=0"], "trials must be"),
        (["pid", "--trials=10", "--polish=10"], "polish must be"),
        (["pid", "--polish=5", "--pareto"], "single objective"),
        (["pid", "--sampler=cmaes", "--pareto"], "single objective"),
        (["pid", "--steps=100"], "for the learners"),
        (["pid", "--study="], "name"),
        (["pid", "--storage=sqlite://"], "SQLite file"),
        (["ppo", "--pareto"], "not for a learner"),
        (["fuzzy-pi", "--max-sensitivity=2"], "not one linear loop"),
        (["pid", "--max-sensitivity=0.5"], "at least 1"),
        (["pid", "--max-travel=-1"], "at least 0"),
        (["ppo", "--max-travel=1"], "not for a learner"),
        (["pid", "--fault=stction=0.1"], "'stiction'"),
        (["missing.py:Mine"], "no file"),
    ],
)
def test_a_mistake_is_one_line_and_creates_nothing(fbc, arguments, message):
    printed = fbc("tune", "BoilerServo", *arguments)
    assert printed.status == 2 and message in printed.err and printed.err.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("fbc_cli.pages.study.figures", lambda study, cost: {})


def test_limits_on_sensitivity_and_travel_hold_and_a_fragile_winner_is_named(fbc, no_plots):
    def winner(*options):
        tuned = fbc("tune", "SolarBedClouds", "pi", "--trials=14", "--episodes=4", "--json", *options).json
        policy = baselines.make(tuned["settings_file"], "SolarBedClouds")
        travel = fbc_envs.evaluate(policy, "SolarBedClouds", "train", 4).travel.mean()
        return policy.peak_sensitivity(), travel, any("peak sensitivity" in each for each in tuned["warnings"])

    peak, travel, warned = winner()
    assert peak > 2 and warned
    peak, _, warned = winner("--max-sensitivity=1.8")
    assert peak <= 1.8 and not warned
    assert winner(f"--max-travel={0.8 * travel:.3g}")[1] <= 0.81 * travel


def test_faults_and_a_measured_sky_make_studies_of_their_own(fbc, no_plots):
    times = np.datetime64("2024-06-01T08:00") + np.arange(300)
    for name, watts in {"a.csv": 700, "b.csv": 600}.items():
        Path(name).write_text("time,sun\n" + "".join(f"{time},{watts + i % 7}\n" for i, time in enumerate(times)))
    command = ["tune", "SolarBedClouds", "pi", "--trials=1", "--episodes=1", "--json"]
    variants = [["--fault=dropout=1e-6"], ["--fault=dropout=2e-6"]]
    variants += [[f"--irradiance={name}", "--irradiance-column=sun"] for name in ("a.csv", "b.csv")]
    results = [fbc(*command, *options).json for options in variants]
    assert len({each["study"] for each in results}) == 4 and not any(each["comparable"] for each in results)
    assert json.loads(Path(results[0]["settings_file"]).read_text())["arguments"] == {"faults": {"dropout": 1e-6}}
    for other in (["--fault=dropout=2e-6"], []):
        assert "differs in its" in fbc(*command, *other, "--study", results[0]["study"]).err


def test_ranges_of_faults_and_parameters_are_in_the_studys_name(fbc, no_plots):
    ranges = ["--fault=delay=0:2", "--randomize=dead_time=5:25"]
    tuned = fbc("tune", "BoilerServo", "pi", "--trials=1", "--episodes=2", "--json", *ranges).json
    task = fbc_envs.make_task("BoilerServo", faults={"delay": (0, 2)}, randomize={"dead_time": (5, 25)})
    cost = fbc_envs.evaluate(baselines.make("pi", task, **tuned["params"]), task, "train", 2).cost.mean()
    assert tuned["study"] == "BoilerServo-v0-pi-delay0to2-dead_time5to25" and tuned["train_cost"] == cost


def test_another_studys_files_are_kept_and_a_studys_own_are_renewed(fbc, no_plots):
    command = ["tune", "SolarBedClouds", "pi", "--episodes=1", "--json"]
    assert fbc(*command, "--trials=1").json["kept"] == []
    long = fbc(*command, "--trials=3").json
    files = [Path(long[key]).read_bytes() for key in ("settings_file", "report")]
    short = fbc(*command, "--trials=1", "--storage=other.journal").json
    assert long["kept"] == [] and [Path(each).read_bytes() for each in short["kept"]] == files


def test_a_stored_study_keeps_its_episodes_where_none_are_given(fbc, no_plots):
    tune(Objective("SolarBedClouds", "pi", episodes=64), trials=1)
    tuned = fbc("tune", "SolarBedClouds", "pi", "--trials=2", "--json").json
    assert json.loads(Path(tuned["settings_file"]).read_text())["study"]["episodes"] == 64
    assert "differs in its episodes" in fbc("tune", "SolarBedClouds", "pi", "--episodes=8").err


def test_a_short_training_run_keeps_the_actor_of_a_long_one(fbc, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 2)
    command = ["train", "SolarBedClouds", "--hyper=envs=4", "--hyper=rollout=8", "--hyper=clone=0", "--json"]
    long = Path(fbc(*command, "--steps=320").json["actor"]).read_bytes()
    assert fbc(*command, "--steps=320").json["kept"] == []
    assert [Path(each).read_bytes() for each in fbc(*command, "--steps=32").json["kept"]] == [long]


def test_a_start_that_the_recipe_cloned_is_never_passed_off_as_learning(fbc, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("tuning.learning.training.VALIDATIONS", 1)
    monkeypatch.setattr("tuning.learning.recipes.searched", lambda *_: ({"clone": 2, "envs": 4, "rollout": 8}, 0))
    command = ["train", "SolarBedClouds", "--steps=32"]
    assert "a clone of stochastic-mpc" in fbc(*command).out
    assert fbc(*command, "--json").json["cloned_from"] == "stochastic-mpc"
    assert fbc(*command, "--hyper=clone=0", "--json").json["cloned_from"] is None
    assert "a clone of stochastic-mpc" in fbc("tune", "SolarBedClouds", "ppo", "--steps=32", "--trials=1").err
