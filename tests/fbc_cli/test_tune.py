from pathlib import Path

import pytest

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
    assert tuned["trials"] == 12 and set(tuned["params"]) == {"kp", "ti", "td"} and printed.err == ""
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
        (["missing.py:Mine"], "no file"),
    ],
)
def test_a_mistake_is_one_line_and_creates_nothing(fbc, arguments, message):
    printed = fbc("tune", "BoilerServo", *arguments)
    assert printed.status == 2 and message in printed.err and printed.err.count("\n") == 1
    assert not list(Path().iterdir())
