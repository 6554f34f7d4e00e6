"""A user's task, as a file or from an installed package."""

import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import fbc_envs
from fbc_envs import registry

KILN = Path(__file__).resolve().parents[2] / "examples" / "kiln.py"
TASK, CONTROLLER, ID = f"{KILN}:KilnHold", f"{KILN}:Proportional", "mine/KilnHold-v0"


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_loaded", {})


def cost_of(gain, split="test", episodes=4):
    return fbc_envs.evaluate(lambda seen: -gain / 5 * seen[:, :1], TASK, split, episodes).cost.mean()


def python(script, *arguments, **variables):
    ran = subprocess.run([sys.executable, "-c", script, *arguments], env=os.environ | variables, capture_output=True)
    assert ran.returncode == 0, ran.stderr.decode()
    return ran.stdout.decode()


def test_a_file_works_in_the_subcommands(fbc):
    assert [task["id"] for task in fbc("list", TASK, "--json").json["tasks"]] == [ID]
    rise = fbc("simulate", TASK, "--step", "heat=10", "--seconds", 100, "--json").json["signals"]["rise"]
    assert rise[-1] == pytest.approx(6.3212, abs=1e-4)
    assert fbc("run", TASK, CONTROLLER, "--json").json["cost"] == pytest.approx(cost_of(5, "validation", 1), rel=1e-5)
    rows = fbc("bench", TASK, "--policy", CONTROLLER, "--episodes", 4, "--json").json["results"]
    expected = {"hold": cost_of(0), "kiln.py:Proportional": cost_of(5)}
    assert {row["controller"]: row["cost"] for row in rows} == pytest.approx(expected, rel=1e-5)
    assert ID not in fbc_envs.task_ids()


def test_it_is_tuned_in_spawned_workers(fbc):
    tuned = fbc("tune", TASK, CONTROLLER, "--trials", 4, "--episodes", 4, "--jobs", 2, "--json").json
    assert tuned["train_cost"] == pytest.approx(cost_of(tuned["params"]["gain"], "train"), rel=1e-4)


def test_a_pickled_task_works_in_another_process():
    script = (
        "import pickle, sys\ne = pickle.loads(bytes.fromhex(sys.argv[1]))\ne.reset(seed=0)\nprint(e.step([0.5])[1])"
    )
    env = fbc_envs.Env(TASK, split="test")
    printed = python(script, pickle.dumps(env).hex())
    env.reset(seed=0)
    assert json.loads(printed) == env.step([0.5])[1]
    assert gym.make(env.spec).unwrapped.task.split == "test"


def test_its_id_reaches_a_spawned_worker_while_the_environment_and_the_import_path_stay_as_they_were():
    before = dict(os.environ), list(sys.path)
    fbc_envs.make_task(TASK)
    assert (dict(os.environ), sys.path) == before
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(gym.spec, (ID,)).kwargs == {"task": TASK}


def test_a_file_may_name_a_task_object_whose_keywords_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(f"import fbc_envs\nshort = fbc_envs.make_task({TASK!r}, steps=7)")
    task = pickle.loads(pickle.dumps(fbc_envs.make_task("mine.py:short", split="test")))
    assert (task.id, task.steps, task.split) == (ID, 7, "test")


def test_an_installed_package_offers_its_task_through_an_entry_point(tmp_path):
    (info := tmp_path / "kilns-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: kilns\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[fbc_envs.tasks]\n{ID} = kiln:KilnHold\nfbc/BoilerServo-v0 = kiln:Kiln\n")
    script = (
        "import warnings\n"
        "with warnings.catch_warnings(record=True) as caught: import fbc_envs\n"
        "print(fbc_envs.task_ids()[-1], fbc_envs.make_task('KilnHold').steps, fbc_envs.make_plant('kiln').title)\n"
        "print(fbc_envs.make_task('BoilerServo').steps, caught[-1].message)"
    )
    path = os.pathsep.join([str(tmp_path), str(KILN.parent), os.environ.get("PYTHONPATH", "")])
    offered, kept = python(script, PYTHONPATH=path).splitlines()
    assert offered == f"{ID} 300 a kiln" and kept.startswith("900 the task kiln:Kiln") and "is taken" in kept


def variant(body):
    Path("mine.py").write_text(
        f"import sys\nfrom fbc_envs.user_code import load_object\nclass Mine(load_object({TASK!r})):\n    {body}\n"
        f"Reference = load_object({CONTROLLER!r})"
    )
    return "mine.py:Mine"


def test_its_reference_may_be_code_beside_it(fbc, monkeypatch):
    task = Path(variant("reference = 'mine.py:Reference'")).resolve()
    Path("elsewhere").mkdir(), monkeypatch.chdir("elsewhere")
    rows = fbc("bench", task, "--controller", "hold", "--episodes", 4, "--json").json["results"]
    scores = {row["controller"]: row["score"] for row in rows}
    assert scores == pytest.approx({"mine.py:Reference": 1, "hold": cost_of(0) / cost_of(5)}, rel=1e-4)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("id = 'mine/BoilerServo-v0'", "is taken by fbc/BoilerServo-v0"),
        ("id = 'my kiln'", "no valid id"),
        ("def configure(self): sys.exit()", "SystemExit:  (mine.py, line 4)"),
        ("period = observations = property()", "lacks period, observations"),
        ("pass", "two of the tasks"),
    ],
)
def test_a_mistake_in_it_is_named(fbc, body, message):
    printed = fbc("list", variant(body), *[TASK] * (body == "pass"))
    assert printed.status == 2 and message in printed.err


def test_a_name_from_a_stored_file_runs_no_code(fbc):
    Path("theirs.py").write_text("open('ran', 'w').close()")
    settings = {"format": "fbc-envs/settings", "version": 1, "task": "theirs.py:T", "controller": "pi", "settings": {}}
    Path("theirs.json").write_text(json.dumps(settings))
    assert fbc("bench", "--controller", "theirs.json").status == 2 and not Path("ran").exists()
