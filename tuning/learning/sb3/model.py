"""One Stable-Baselines3 run: its model, the export of its actor, and its checkpoint."""

import contextlib
import io
import math
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from baselines.controller import Controller
from baselines.learned.perceptron import Network, PerceptronActor
from baselines.learned.wiring import PolicyWrapper, Wiring
from fbc_envs.errors import InputError
from fbc_envs.files import check_stamp, stamped, write_file
from tuning.learning.learner import Run
from tuning.learning.resting import resting_action
from tuning.learning.sb3.cloning import demonstrations
from tuning.learning.sb3.hyper import Sb3Hyper
from tuning.learning.sb3.learner_env import LearnerEnv

CHECKPOINT_VERSION = 1
_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_GENERATORS = threading.RLock()
_LARGEST_REPLAY = 1_000_000
_CLONE_EPOCHS, _CLONE_BATCH, _CLONE_RATE = 20, 256, 3e-3


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        stored = torch.load(path, weights_only=True)
    except Exception as error:  # torch raises many kinds for a damaged file.
        raise InputError(f"cannot resume from {path}, which is damaged; remove it to start afresh") from error
    return check_stamp(stored, "checkpoint", CHECKPOINT_VERSION, path)


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """Train alone and on one thread, so that a seed's result repeats.

    SB3 draws from the global generators of torch and NumPy, so a process's runs take turns. These networks are too
    small to gain from threads anyway.
    """
    with _GENERATORS:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


class Sb3Training:
    """A `Training` by SAC if it is `off_policy`, and otherwise by PPO."""

    def __init__(self, run: Run[Sb3Hyper], wiring: Wiring, off_policy: bool = False) -> None:
        task, hyper, self._rival = run.task, run.hyper, run.rival
        self._task, self._hyper, self._seed, self._wrapper = task, hyper, run.seed, PolicyWrapper(task, wiring)
        self.env = LearnerEnv(task, self._wrapper, hyper, run.rival.controller(task) if hyper.paired else None)
        # SAC replays old rewards beside new ones, so their scale has to stay put.
        self.normalizer = VecNormalize(
            self.env, norm_obs=hyper.normalize, norm_reward=not off_policy, gamma=hyper.gamma
        )
        shared: dict[str, Any] = {
            "learning_rate": lambda remaining: hyper.learning_rate * max(remaining, 0.0),
            "gamma": hyper.gamma,
            "seed": self._spawned_seed(0),
            "device": "cpu",
        }
        policy, critic = [hyper.width] * hyper.depth, [hyper.width] * 2
        activation = {"activation_fn": torch.nn.ReLU if hyper.relu else torch.nn.Tanh}
        self.model: Any
        if off_policy:
            self.model = SAC(
                "MlpPolicy",
                self.normalizer,
                buffer_size=max(min(hyper.steps // hyper.repeat, _LARGEST_REPLAY), hyper.envs),
                learning_starts=min(10_000, hyper.steps // hyper.repeat // 10),
                batch_size=hyper.batch,
                tau=hyper.tau,
                gradient_steps=hyper.gradient_steps,
                ent_coef="auto_0.05",
                target_entropy=hyper.entropy * len(task.actions),
                policy_kwargs={
                    "net_arch": {"pi": policy, "qf": critic},
                    "optimizer_kwargs": {"fused": True},
                    **activation,
                },
                **shared,
            )
        else:
            self.model = PPO(
                "MlpPolicy",
                self.normalizer,
                n_steps=hyper.rollout,
                batch_size=min(hyper.batch, hyper.rollout * hyper.envs),
                n_epochs=hyper.epochs,
                gae_lambda=hyper.gae_lambda,
                clip_range=hyper.clip_range,
                policy_kwargs={
                    "net_arch": {"pi": policy, "vf": critic},
                    "log_std_init": hyper.log_std,
                    "optimizer_kwargs": {"eps": 1e-5, "fused": True},
                    **activation,
                },
                **shared,
            )
        self.model.set_logger(Logger(None, []))  # The default one leaves a folder behind.

    def begin(self) -> None:
        """Start from the resting action, and then imitate the best controller if that is asked for."""
        wiring = self._wrapper.wiring
        if wiring.base is None:
            output = np.clip(resting_action(self._task) / wiring.bound, -1, 1)
            bias = np.arctanh(output.clip(-0.9, 0.9)) if isinstance(self.model, SAC) else output
            self._layers()[-1].bias.data.copy_(torch.tensor(bias))
        if self._hyper.clone:
            self._imitate(self._rival.controller(self._task))

    def _imitate(self, teacher: Controller) -> None:
        """Fit the policy's mean action to a controller's, by least squares. The critic learns only afterwards."""
        hyper, policy, sac = self._hyper, self.model.policy, isinstance(self.model, SAC)
        noise = math.exp(hyper.log_std) / 2
        features, wanted = demonstrations(self._task, teacher, self._wrapper, hyper.clone, noise, self._spawned_seed(0))
        if self.normalizer.norm_obs:
            self._statistics()[-1].update(features)
        inputs, targets = torch.tensor(self.normalizer.normalize_obs(features)), torch.tensor(wanted)
        if sac:
            mean = torch.nn.Sequential(policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh())
        else:
            mean = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        batches = [rows for _ in range(_CLONE_EPOCHS) for rows in torch.randperm(len(inputs)).split(_CLONE_BATCH)]
        optimizer = torch.optim.Adam(mean.parameters(), fused=True)
        for done, rows in enumerate(batches):
            optimizer.param_groups[0]["lr"] = _CLONE_RATE * (1 - done / len(batches))
            torch.nn.functional.mse_loss(mean(inputs[rows]), targets[rows]).backward()
            optimizer.step()
            optimizer.zero_grad()

    def _spawned_seed(self, steps: int) -> int:
        """Members take seed + i, so training seeds must lie far apart. A resumed run takes new episodes."""
        return int(np.random.SeedSequence([self._seed, steps]).generate_state(1)[0])

    @property
    def steps(self) -> int:
        """Steps of the task taken so far."""
        return self.model.num_timesteps * self._hyper.repeat

    @property
    def env_seconds(self) -> float:
        return self.env.seconds

    def learn(self, on_step: Callable[[], None]) -> None:
        """Train to the end of the budget."""

        def callback(*_: Any) -> bool:
            on_step()
            return True

        remaining = -(-self._hyper.steps // self._hyper.repeat) - self.model.num_timesteps
        self.model.learn(remaining, callback=callback, reset_num_timesteps=False, log_interval=None)

    def _layers(self) -> list[torch.nn.Linear]:
        """The policy's layers, from the observation to the mean action."""
        policy = self.model.policy
        if isinstance(self.model, SAC):
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        return [module for module in modules if isinstance(module, torch.nn.Linear)]

    def actor(self) -> PerceptronActor:
        """The deterministic policy as it is now, with the observation normalisation."""
        layers, sac = self._layers(), isinstance(self.model, SAC)
        width = layers[0].in_features
        mean, deviation, clip = np.zeros(width), np.ones(width), 1e30
        if self.normalizer.norm_obs:
            statistics: Any = self.normalizer.obs_rms
            mean, deviation = statistics.mean, np.sqrt(statistics.var + self.normalizer.epsilon)
            clip = self.normalizer.clip_obs
        network = Network(
            mean.astype(np.float32),
            deviation.astype(np.float32),
            clip,
            [layer.weight.detach().numpy().T.copy() for layer in layers],
            [layer.bias.detach().numpy().copy() for layer in layers],
            "relu" if self._hyper.relu else "tanh",
            "tanh" if sac else "clip",
        )
        return PerceptronActor(self._task, network, self._wrapper.wiring, {})

    def _statistics(self) -> list[Any]:
        return [self.normalizer.ret_rms, *([self.normalizer.obs_rms] if self.normalizer.norm_obs else [])]

    def save(self, path: Path, progress: dict[str, Any]) -> None:
        """Write a checkpoint of tensors and plain values only, so that reading it runs no code."""
        model = self.model
        state = {
            "progress": progress,
            "decisions": model.num_timesteps,
            "parameters": model.get_parameters(),
            "statistics": [[each.mean.tolist(), each.var.tolist(), float(each.count)] for each in self._statistics()],
        }
        if isinstance(model, SAC):
            replay: Any = model.replay_buffer
            state["replay"] = {name: torch.tensor(getattr(replay, name)[: replay.size()]) for name in _REPLAYED}
            state |= {"replay_position": [replay.pos, replay.full], "log_entropy": model.log_ent_coef}
        buffer = io.BytesIO()
        torch.save(stamped("checkpoint", CHECKPOINT_VERSION, state), buffer)
        write_file(path, buffer.getvalue())

    def restore(self, path: Path) -> dict[str, Any]:
        """Go on from a checkpoint; give the `progress` that was saved with it."""
        state, model = read_checkpoint(path), self.model
        model.set_parameters(state["parameters"])
        model.num_timesteps = state["decisions"]
        for each, (mean, variance, count) in zip(self._statistics(), state["statistics"], strict=True):
            each.mean, each.var, each.count = np.array(mean), np.array(variance), count
        if "replay" in state:
            for name, rows in state["replay"].items():
                getattr(model.replay_buffer, name)[: len(rows)] = rows.numpy()
            model.replay_buffer.pos, model.replay_buffer.full = state["replay_position"]
            model.log_ent_coef.data.copy_(state["log_entropy"])
        model.set_random_seed(self._spawned_seed(self.steps))
        return state["progress"]
