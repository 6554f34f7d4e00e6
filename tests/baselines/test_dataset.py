from pathlib import Path

import numpy as np
import pytest

import baselines
import fbc_envs

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def own_data_sets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))


@pytest.mark.parametrize(
    "arguments",
    [("pid", "--noise", 0.3, "--seed", 2**63 - 1), ("hot.py:act", "--fault", "stiction=0.02", "--cost", "iae")],
)
def test_every_episode_replays_exactly_in_the_recovered_environment(fbc, arguments):
    Path("hot.py").write_text("def act(seen):\n    return 7.0")
    made = fbc("collect", "BoilerServo", *arguments, "--episodes", 3, "--json").json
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
    assert np.array_equal(*(minari.load_dataset(each["dataset"])[0].actions for each in made))


@pytest.mark.parametrize(
    ("arguments", "message"), [(("--noise", "nan"), "noise"), (("--out", "file/x"), "cannot write")]
)
def test_a_mistake_is_named(fbc, arguments, message):
    Path("file").touch()
    printed = fbc("collect", "BoilerServo", "pi", *arguments)
    assert printed.status == 2 and message in printed.err
