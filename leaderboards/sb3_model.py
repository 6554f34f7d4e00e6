"""A user's Stable-Baselines3 zip as a policy. Both it and its normalisation file are pickles, which run code."""

import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError
from tuning.learning.training import require_rl


@dataclass(frozen=True)
class NormalizedModel:
    model: Any
    normalizer: Any

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        seen = self.normalizer.normalize_obs(observation) if self.normalizer else observation
        return self.model.predict(seen, state, episode_start, deterministic=True)


def load_model(path: Path, normalization: Path | None) -> NormalizedModel:
    """Load a PPO, A2C, SAC, TD3 or DDPG model, and the file that `VecNormalize.save` wrote for it."""
    require_rl()
    from stable_baselines3 import A2C, PPO, SAC, TD3
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        by_attribute: dict[str, Any] = {"clip_range": PPO, "target_entropy": SAC, "policy_delay": TD3, "n_steps": A2C}
        algorithm = next(kind for attribute, kind in by_attribute.items() if attribute in saved)
        model = algorithm.load(path, device="cpu")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except Exception as error:
        raise InputError(f"{path} is no PPO, A2C, SAC, TD3 or DDPG model of Stable-Baselines3: {error}") from error
    if normalization is None:
        return NormalizedModel(model, None)
    try:
        normalizer = pickle.loads(normalization.read_bytes())
    except Exception as error:
        raise InputError(f"cannot read {normalization} as a file from VecNormalize.save: {error}") from error
    if not isinstance(normalizer, VecNormalize):
        raise InputError(f"{normalization} is no file from VecNormalize.save")
    return NormalizedModel(model, normalizer)
