import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.dataset_folder import draft_in, publish

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def own_data_sets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("BoilerServo", "pid", "--noise", 0.3, "--seed", 2**63 - 1),
        ("BoilerServo", "hot.py:act", "--fault", "stiction=0.02", "--cost", "iae"),
        ("BoilerServo", "pid", "--fault", "stiction=0:0.02", "--randomize", "dead_time=5:15"),
        ("SolarBedClouds", "pid", "--irradiance", "sun.csv", "--irradiance-column", "dni"),
    ],
)
def test_every_episode_replays_exactly_in_the_recovered_environment(fbc, arguments):
    Path("hot.py").write_text("def act(seen):\n    return 7.0")
    Path("sun.csv").write_text("time (min),dni\n" + "".join(f"{m},{500 + m % 50}\n" for m in range(300)))
    made = fbc("collect", *arguments, "--episodes", 3, "--json").json
    Path("sun.csv").unlink()
    dataset = minari.load_dataset(made["dataset"])
    assert made["dataset"] in minari.list_local_datasets() and Path(made["path"], "data").is_dir()
    assert (dataset.total_episodes, dataset.total_steps) == (3, made["steps"])
    env, trips = dataset.recover_environment(), 0
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        first, _ = env.reset(seed=int(about["seed"]))
        seen, *rest, _ = zip(*map(env.step, episode.actions), strict=True)
        assert np.array_equal([first, *seen], episode.observations) and np.abs(episode.actions).max() <= 1
        assert all(map(np.array_equal, rest, (episode.rewards, episode.terminations, episode.truncations)))
        trips += episode.terminations[-1]
    assert trips == made["trips"] == (0 if "pid" in arguments else 3)


def test_the_noise_has_its_size_and_the_scores_their_ends(fbc):
    made = fbc("collect", "BoilerServo", "hold", "--episodes", 4, "--noise", 0.05, "--json").json
    dataset = minari.load_dataset(made["dataset"])
    noise = np.array([episode.actions - episode.infos["controller_action"][1:] for episode in dataset])[..., 0]
    assert noise.std() == pytest.approx(0.05, rel=0.05) and abs(np.corrcoef(noise)[0, 1]) < 0.15
    env = dataset.recover_environment(eval_env=True)
    costs = [fbc_envs.evaluate(baselines.make(name, env), env).cost.mean() for name in ("hold", "imc-pid")]
    assert env.unwrapped.task.split == "validation"
    assert minari.get_normalized_score(dataset, -np.array(costs) / 200) == pytest.approx([0, 1])


def test_a_second_run_repeats_the_first_under_the_next_version(fbc):
    made = [fbc("collect", "BoilerServo", "pi", "--episodes", n, "--noise", 0.1, "--json").json for n in (1, 2)]
    assert [each["dataset"] for each in made] == [f"fbc/BoilerServo-v0/pi-v{n}" for n in (0, 1)]
    assert minari.namespace.list_local_namespaces() == ["fbc", "fbc/BoilerServo-v0"]
    assert np.array_equal(*(minari.load_dataset(each["dataset"])[0].actions for each in made))


@pytest.mark.parametrize(
    ("arguments", "message"), [(("--noise", "nan"), "noise"), (("--out", "file/x"), "cannot write")]
)
def test_a_mistake_is_named(fbc, arguments, message):
    Path("file").touch()
    printed = fbc("collect", "BoilerServo", "pi", *arguments)
    assert printed.status == 2 and message in printed.err


def test_a_file_that_cannot_grow_gets_one_line_and_leaves_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    done = subprocess.run(  # in a process of its own, since HDF5 would crash this one
        [sys.executable, "-m", "fbc_cli", "collect", "BoilerServo", "pi", "--episodes=60", f"--out={tmp_path}"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000,) * 2),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert "cannot write the data set" in done.stderr


def test_a_killed_runs_draft_is_removed_and_a_running_ones_kept(tmp_path):
    with draft_in(tmp_path) as running:
        (killed := running.with_name(running.name[:-32] + "0" * 32)).mkdir()
        Path(f"{killed}.lock").touch()
        with draft_in(tmp_path):
            assert running.is_dir() and not killed.exists()
    assert not list(tmp_path.iterdir())


def test_a_version_that_another_run_takes_at_the_last_moment_is_passed_over(tmp_path):
    with draft_in(tmp_path) as draft:
        assert (
            publish(draft, "a/b", lambda _: (tmp_path / "a/b-v0/data").mkdir(parents=True, exist_ok=True)) == "a/b-v1"
        )
