"""A model's cost in the ranking is that of a plain loop in the wrappers that it was trained in."""

import collections
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")
pytest.importorskip("sb3_contrib")
import sb3_contrib as contrib
import yaml
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import baselines
import fbc_envs
from baselines.loading import zoo
from fbc_envs.sb3 import make_vec_env
from leaderboards.running.selection import single

TASK, EPISODES = "fbc/BoilerServo-v0", 2
SHORT = fbc_envs.make_task(TASK, split="test", steps=25)
ROLLOUTS = {"n_steps": 8, "batch_size": 8}
OFF_POLICY = {"buffer_size": 50}
ALGORITHMS = {
    PPO: {**ROLLOUTS, "n_epochs": 1},
    A2C: {},
    SAC: OFF_POLICY,
    TD3: OFF_POLICY,
    contrib.RecurrentPPO: {**ROLLOUTS, "n_epochs": 1},
    contrib.TRPO: ROLLOUTS,
    contrib.TQC: OFF_POLICY,
    contrib.CrossQ: OFF_POLICY,
    contrib.ARS: {"n_delta": 1, "zero_policy": False},
}


def rescaled(env):
    return gym.wrappers.RescaleAction(env, np.float32(-0.1), np.float32(0.3))


def trained(algorithm=PPO, wrap=lambda env: env, normalize=None, stack=0, stack_first=False, name="model"):
    """Save a model, and give it with a function that makes its environment for judging."""

    def wrapped(env, normalizer):
        venv = DummyVecEnv([lambda: wrap(env)])
        venv = VecFrameStack(venv, stack) if stack_first else venv
        venv = normalizer(venv) if normalize is not None else venv
        return VecFrameStack(venv, stack) if stack and not stack_first else venv

    def frozen(venv):
        loaded = VecNormalize.load(f"{name}.pkl", venv)
        loaded.training = False
        return loaded

    recurrent = algorithm is contrib.RecurrentPPO
    venv = wrapped(gym.make(TASK, steps=25), lambda venv: VecNormalize(venv, **normalize))
    network = {"net_arch": [8], **({"lstm_hidden_size": 8} if recurrent else {})}
    policy = "MlpLstmPolicy" if recurrent else "MlpPolicy"
    model = algorithm(policy, venv, policy_kwargs=network, seed=0, **ALGORITHMS[algorithm]).learn(16)
    if hasattr(model.policy, "ortho_init"):  # A new policy hardly acts, whatever it sees.
        model.policy.action_net.weight.data *= 20
    model.save(f"{name}.zip")
    if normalize is not None:
        model.get_vec_normalize_env().save(f"{name}.pkl")
    return model, lambda **arguments: wrapped(gym.make(TASK, split="test", **arguments), frozen)


def looped(model, venv):
    venv.seed(0)
    observation, state, starting, costs = venv.reset(), None, np.ones(1, bool), [0.0]
    while len(costs) <= EPISODES:
        action, state = model.predict(observation, state, starting, deterministic=True)
        observation, _, starting, (info,) = venv.step(action)
        costs[-1] += info["cost"]
        costs += [0.0] * int(starting[0])
    return np.array(costs[:-1])


def cost_of(spec="model.zip", normalization=None, wrapper=None):
    (policy,) = single(spec, SHORT, [Path(normalization)] if normalization else (), wrapper).policies()
    return fbc_envs.evaluate(policy, SHORT, episodes=EPISODES).cost


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


KINDS = {
    **{algorithm.__name__: {"algorithm": algorithm} for algorithm in ALGORITHMS},
    "normalised": {"normalize": {}},
    "normalised off policy": {"algorithm": SAC, "normalize": {}},
    "rewards normalised": {"normalize": {"norm_obs": False}},
    "stacked off policy": {"algorithm": SAC, "stack": 3},
    "normalised, stacked": {"normalize": {}, "stack": 3},
    "stacked, normalised": {"normalize": {}, "stack": 3, "stack_first": True},
    "residual": {"wrap": lambda env: baselines.residual(env, baselines.make("pi", env, kp=0.01), 0.4)},
    "residual off policy": {"algorithm": TD3, "wrap": lambda env: baselines.residual(env, "pid"), "stack": 2},
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_model_and_its_zip_cost_what_a_plain_loop_does(kind):
    model, judging = trained(**kind)
    expected = pytest.approx(looped(model, judging(steps=25)), rel=1e-5)
    with warnings.catch_warnings():
        warnings.simplefilter("error", fbc_envs.InputWarning)
        assert cost_of(normalization=("normalize" in kind and "model.pkl") or None) == expected
    assert fbc_envs.evaluate(model, SHORT, episodes=EPISODES).cost == expected
    assert fbc_envs.evaluate(type(model).load("model.zip"), judging(steps=25), episodes=EPISODES).cost == expected


def test_gymnasiums_frame_stack_is_recognised_and_the_guess_at_its_padding_said():
    model, judging = trained(wrap=lambda env: gym.wrappers.FrameStackObservation(env, 3))
    with pytest.warns(fbc_envs.InputWarning, match="FrameStackObservation"):
        assert cost_of() == pytest.approx(looped(model, judging(steps=25)), rel=1e-5)


def test_a_stack_that_either_library_may_have_made_is_not_guessed_in_silence():
    env = gym.make("fbc/IncineratorLinear-v0")
    model = PPO("MlpPolicy", gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2)))
    model.env = None
    with pytest.warns(fbc_envs.InputWarning, match="taken to be stacked by VecFrameStack"):
        fbc_envs.evaluate(model, env, episodes=1, max_episode_steps=2)


@pytest.mark.skipif(sys.platform != "linux", reason="a spawned worker would import torch")
@pytest.mark.parametrize("wrap", [Monitor, lambda env: gym.wrappers.TransformObservation(env, np.negative, None)])
def test_wrappers_in_other_processes_are_named(wrap):
    venv = SubprocVecEnv([lambda: wrap(gym.make(TASK))], "fork")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fbc_envs.evaluate(PPO("MlpPolicy", venv), SHORT, episodes=1)
    venv.close()
    assert any("without TransformObservation" in str(each.message) for each in said) is (wrap is not Monitor)
    assert len(said) == (wrap is not Monitor)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_missing_or_a_foreign_normalisation_is_refused(algorithm):
    trained(algorithm, normalize={}), trained(algorithm, name="plain")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        cost_of()
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        fbc_envs.evaluate(algorithm.load("model.zip"), SHORT)
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        cost_of("plain.zip", "model.pkl")
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        fbc_envs.evaluate(algorithm.load("plain.zip"), VecNormalize.load("model.pkl", make_vec_env(SHORT)))


def test_the_normalisation_of_another_run_is_named_and_none_can_be_declared():
    model, judging = trained(normalize={"norm_obs": False})
    assert cost_of(normalization="none") == pytest.approx(looped(model, judging(steps=25)), rel=1e-5)
    trained(normalize={}), trained(A2C, normalize={}, name="other")
    with pytest.warns(fbc_envs.InputWarning, match="different runs"):
        cost_of(normalization="other.pkl")


def zoo_folder(config):
    """As RL Zoo's `train` leaves it."""
    inner = Path("logs/ppo/fbc-BoilerServo-v0_1/fbc-BoilerServo-v0")
    inner.mkdir(parents=True)
    (inner / "config.yml").write_text(yaml.dump(collections.OrderedDict(config)))
    (inner / "args.yml").write_text(yaml.dump(collections.OrderedDict(algo="ppo", env=TASK)))
    return inner


def test_fbc_bench_ranks_them_as_they_were_trained(fbc):
    run = zoo_folder(
        {
            "env_wrapper": [{"baselines.residual": {"controller": "pi", "bound": 0.1}}],
            "normalize": "open('ran', 'w')",
            "frame_stack": 2,
            "policy_kwargs": {"activation_fn": PPO, "schedule": Path("x")},
        }
    )
    made = trained(contrib.RecurrentPPO, lambda env: baselines.residual(env, "pi", 0.1), {}, 2, name=str(run))
    Path(f"{run}.pkl").rename(run / "vecnormalize.pkl")
    printed = fbc("bench", "--policy", run.parent, "--episodes", EPISODES, "--json")
    (row,) = [row for row in printed.json["results"] if row["controller"] == run.parent.name]
    Path(run / "vecnormalize.pkl").rename(f"{run}.pkl")
    assert (row["task"], row["cost"]) == (TASK, pytest.approx(looped(made[0], made[1]()).mean(), rel=1e-5))
    assert "imported and run: baselines.residual" in printed.err and not Path("ran").exists()


def test_other_spaces_are_refused_until_the_wrapper_is_named(fbc):
    model, judging = trained(wrap=rescaled)
    refused = fbc("bench", "BoilerServo", "--policy", "model.zip")
    assert refused.status == 2 and "from -0.1 to 0.3" in refused.err and "--wrapper" in refused.err
    Path("mine.py").write_text(
        "import gymnasium as gym, numpy as np\n"
        "def wrap(env):  # The limit is for training; the ranking plays whole episodes.\n"
        "    return gym.wrappers.RescaleAction(gym.wrappers.TimeLimit(env, 5), np.float32(-0.1), np.float32(0.3))"
    )
    assert cost_of(wrapper="mine.py:wrap") == pytest.approx(looped(model, judging(steps=25)), rel=1e-5)
    ran = fbc("run", "BoilerServo", "model.zip", "--wrapper", "mine.py:wrap", "--split", "test", "--json").json
    assert ran["cost"] == pytest.approx(looped(model, judging())[0], rel=1e-5)


def test_an_empty_mapping_switches_a_folders_normalisation_on_and_none_at_all_is_checked():
    run = zoo_folder({"normalize": {}})
    model, judging = trained(normalize={}, name=str(run))
    (run / "vecnormalize.pkl").write_bytes(Path(f"{run}.pkl").read_bytes())
    assert cost_of(str(run.parent)) == pytest.approx(looped(model, judging(steps=25)), rel=1e-5)
    (run / "config.yml").write_text("normalize: false")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        cost_of(str(run.parent))


def test_code_in_a_folders_yaml_is_not_run():
    config = zoo_folder({}) / "config.yml"
    config.write_text("env_wrapper:\n- mine.Wrapper:\n    size: !!python/object/apply:os.mkdir [ran]\n")
    with pytest.raises(ValueError, match="plain keywords"):
        cost_of(str(config.parent.parent))
    assert not Path("ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_folder_saved_on_windows_reads_the_same(encoding):
    inner = zoo_folder({"normalize": True, "env_wrapper": ["a.B", {"c.D": {"size": (1, 2)}}]})
    for file in inner.iterdir():
        file.write_text(file.read_text(), encoding, newline="\r\n")
    run = zoo.read_run(inner.parent)
    assert (run.task, run.normalization.name) == (TASK, "vecnormalize.pkl")
    assert run.wrappers == [("a.B", {}), ("c.D", {"size": (1, 2)})]
