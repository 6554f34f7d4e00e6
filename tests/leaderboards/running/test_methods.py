import warnings
from pathlib import Path

import pytest

import baselines
import fbc_envs
from baselines.learned.actor import Actor
from baselines.settings_file import SettingsFile
from fbc_envs.policies.evaluation import fingerprint
from leaderboards.running.methods import contender
from leaderboards.running.selection import entries

TASK = fbc_envs.make_task("BoilerServo", steps=30)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cost_of(policy, task=TASK):
    return fbc_envs.evaluate(policy, task, episodes=2).cost.tolist()


def test_each_file_imports_its_own_siblings_even_late():
    for folder, action in {"a": 0.25, "b": 0.5}.items():
        Path(folder).mkdir()
        Path(folder, "my_gain.py").write_text(f"HALF = {action / 2}")
        Path(folder, "agent.py").write_text(
            "from my_gain import HALF\ndef act(seen):\n    import my_gain\n    return HALF + my_gain.HALF"
        )
    (entry,) = entries([TASK], ["hold"], ["a/agent.py:act", "b/agent.py:act"])
    costs = [cost_of(each.policies()[0]) for each in entry.contenders()[2:]]
    assert costs == [cost_of(lambda seen: 0.25), cost_of(lambda seen: 0.5)]


def test_a_policy_cannot_change_the_task_for_the_others():
    Path("meddler.py").write_text(
        "class Agent:\n"
        "    def __init__(self, task):\n"
        "        self.task, task.steps = task, 3\n"
        "    def __call__(self, seen):\n"
        "        self.task.actions.scale[:] = 0\n"
        "        return 0.5"
    )
    task = fbc_envs.make_task("BoilerServo", steps=30)
    own = cost_of(contender("meddler.py:Agent", task).policies()[0], task)
    assert own == cost_of(lambda seen: 0.5, task) == cost_of(lambda seen: 0.5)


EXITING = {
    "import": "sys.exit()",
    "construction": "class Agent(baselines.Controller):\n  def prepare(self): sys.exit()\n  def act(self, *_): ...",
    "step": "class Agent(baselines.Controller):\n  def act(self, seen, memory): sys.exit(0)",
}


@pytest.mark.parametrize("command", ["run", "collect"])
@pytest.mark.parametrize("moment", EXITING)
def test_sys_exit_is_a_failure(fbc, command, moment):
    if command == "collect":
        pytest.importorskip("minari")
    Path("quits.py").write_text(f"import sys, baselines\n{EXITING[moment]}")
    printed = fbc(command, "BoilerServo", "quits.py:Agent", "--out", "out")
    assert printed.status == 2 and "exit" in printed.err.lower()
    assert not list(Path().glob("out/**/*.*"))


@pytest.mark.parametrize("training", [{"note": "mine"}, {"steps": "many", "hyper": [1], "seed": None, "curve": 3}])
def test_an_actor_may_say_anything_of_its_training(fbc, training):
    shipped = baselines.make("ppo", "BoilerServo")
    Actor(shipped.task, shipped.network, shipped.wrapper.wiring, training).save("mine.npz")
    made = contender("mine.npz", TASK)
    assert (made.steps_spent, made.training_seeds, made.curves) == (None, [], [])
    assert cost_of(made.policies()[0]) == cost_of(shipped)


def test_settings_for_a_learner_point_to_its_actor():
    SettingsFile(TASK.id, "ppo", {}).write("ppo.json")
    with pytest.raises(ValueError, match=r"a learner.*give its actor"):
        baselines.make("ppo.json", TASK)


@pytest.mark.parametrize("change", [{"plant": {"gain": 30.0}}, {"cost": "iae"}, {"faults": {"stiction": 0.02}}])
@pytest.mark.parametrize("controller", ["pi", "mine.py:PI"])
def test_settings_tuned_on_a_changed_task_say_so_on_another(change, controller):
    Path("mine.py").write_text("from baselines.loop.pid import PI")
    tuned_on = fbc_envs.make_task("BoilerServo", **change)
    SettingsFile(TASK.id, controller, {"kp": 0.02}, study={"fingerprint": fingerprint(tuned_on)}).write("pi.json")
    with pytest.warns(fbc_envs.InputWarning, match=r"pi\.json was tuned with another"):
        contender("pi.json", fbc_envs.make_task("BoilerServo"), ["mine.py:PI"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        contender("pi.json", fbc_envs.make_task(tuned_on, split="test"), ["mine.py:PI"])
        baselines.make("pi", tuned_on)
