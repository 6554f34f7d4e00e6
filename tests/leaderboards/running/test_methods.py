import warnings
from pathlib import Path

import pytest

import baselines
import fbc_envs
from baselines.learned.perceptron import PerceptronActor
from baselines.registry import actor_path
from baselines.settings_file import SettingsFile
from fbc_envs.policies.evaluation import fingerprint
from leaderboards.running.methods import method
from leaderboards.running.selection import select, single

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
    (entry,) = select([TASK], ["hold"], ["a/agent.py:act", "b/agent.py:act"])
    costs = [cost_of(each.policies()[0]) for each in entry.methods()[2:]]
    assert costs == [cost_of(lambda seen: 0.25), cost_of(lambda seen: 0.5)]


@pytest.mark.filterwarnings("ignore:setting .steps.")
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
    own = cost_of(method("meddler.py:Agent", task).policies()[0], task)
    assert own == cost_of(lambda seen: 0.5, task) == cost_of(lambda seen: 0.5)


def test_a_class_is_made_afresh_and_what_its_module_remembers_is_restored():
    Path("mine.py").write_text(
        "steps = 0\n"
        "class Agent:\n"
        "    first = None\n"
        "    def __call__(self, seen):\n"
        "        global steps\n"
        "        steps, self.first = steps + 1, self.first or float(seen[0])\n"
        "        return 0.3 * self.first + 0.01 * steps"
    )

    class Twin:
        def predict(self, seen, state=None):
            first, steps = state or (seen[:, :1].astype(float), 1)
            return 0.3 * first + 0.01 * steps, (first, steps + 1)

    (policy,) = method("mine.py:Agent", TASK).policies()
    assert cost_of(policy) == cost_of(policy) == cost_of(Twin())


def test_a_wrapper_from_training_cannot_change_the_episodes_of_a_ranking():
    Path("mine.py").write_text(
        "import gymnasium\n"
        "def act(seen): return 0.5\n"
        "class Easier(gymnasium.Wrapper):\n"
        "    def reset(self, **_): return self.env.reset(options={'plant': {'gain': 30.0}})"
    )
    (policy,) = single("mine.py:act", TASK, wrapper="mine.py:Easier").policies()
    with pytest.warns(fbc_envs.InputWarning, match="changes the task at reset, which is ignored"):
        assert cost_of(policy) == cost_of(lambda seen: 0.5)


@pytest.mark.parametrize("name", ["ppo", "pi", "best-classical"])
def test_a_shipped_name_means_the_shipped_row_whatever_folders_there_are(name):
    (inner := Path(name, "fbc-BoilerServo-v0")).mkdir(parents=True)
    (inner / "config.yml").write_text("policy: MlpPolicy")
    (inner / "args.yml").write_text(f"env: {TASK.id}")
    assert select([TASK], [name], [])[0].methods()[-1].kind in ("learned", "classical", "predictive")
    with pytest.raises(fbc_envs.InputError, match=f"or ./{name} for a folder"):
        select([TASK], [], [name])


def test_the_seeds_of_a_row_must_cover_the_same_tasks():
    tasks = [TASK, fbc_envs.make_task("SolarBedServo")]
    files = [str(actor_path("ppo", task.id, seed)) for seed in (0, 1) for task in tasks]
    rows = [each.methods()[-1] for each in select(tasks, ["hold"], [("mine", files)])]
    assert [(row.name, row.kind, row.training_seeds) for row in rows] == [("mine", "user", [0, 1])] * 2
    with pytest.raises(fbc_envs.InputError, match="2 for fbc/BoilerServo-v0, 1 for fbc/SolarBedServo-v0"):
        select(tasks, [], [("mine", files[:3])])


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
    PerceptronActor(shipped.task, shipped.network, shipped.wrapper.wiring, training).save("mine.npz")
    made = method("mine.npz", TASK)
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
        select([fbc_envs.make_task("BoilerServo")], ["pi.json"], ["mine.py:PI"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        select([fbc_envs.make_task(tuned_on, split="test")], ["pi.json"], ["mine.py:PI"])
        baselines.make("pi", tuned_on)
