"""A user's Stable-Baselines3 zip as a policy. Both it and its normalisation file are pickles, which run code."""

import json
import pickle
import pkgutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

from baselines.learned.residual import Base
from fbc_envs.errors import InputError, InputWarning, require_rl
from fbc_envs.policies.trained import Trained, saved_with, trained_model
from fbc_envs.policies.wrappers import Wrappers
from fbc_envs.task import Task
from fbc_envs.user_code import guarded

NO_NORMALIZATION = Path("none")
"""In a file's place, it says that the model saw raw observations, as under `VecNormalize(norm_obs=False)`."""

# A zip does not name its algorithm. The first whose attributes it holds is taken.
_ALGORITHMS = {
    "sb3_contrib:RecurrentPPO": {"_last_lstm_states"},
    "sb3_contrib:TRPO": {"cg_max_steps"},
    "sb3_contrib:ARS": {"n_delta"},
    "sb3_contrib:TQC": {"top_quantiles_to_drop_per_net"},
    "sb3_contrib:CrossQ": {"target_entropy", "policy_delay"},
    "sb3_contrib:QRDQN": {"n_quantiles", "exploration_fraction"},
    "stable_baselines3:DQN": {"exploration_fraction"},
    "stable_baselines3:PPO": {"clip_range"},
    "stable_baselines3:SAC": {"target_entropy"},
    "stable_baselines3:TD3": {"policy_delay"},
    "stable_baselines3:A2C": {"n_steps"},
}


def load_model(path: Path, task: Task, normalization: Path | None, wrappers: Wrappers) -> Trained:
    """A model behind `wrappers`, the file from `VecNormalize.save`, and the base and frame stack that it shows."""
    model = _model(path)
    if not wrappers and (base := Base.noted(model.action_space, task)):
        wrappers = wrappers.within(base, outer=base.spaces(wrappers.spaces(task)))
    normalizer = _normalizer(normalization) if normalization and normalization != NO_NORMALIZATION else None
    if normalizer is not None and wrappers.normalizer is not None:
        raise InputError(f"the wrapper holds a VecNormalize already, so {normalization} would be a second")
    trained = trained_model(model, task, wrappers, normalizer, normalization is not None, str(path))
    used = trained.wrappers.normalizer
    if used is not None and used.norm_obs and model._last_obs is not None and not saved_with(model, used):
        text = f"{path} and its normalisation were saved at different steps or in different runs"
        warnings.warn(text, InputWarning, stacklevel=2)
    return trained


def _model(path: Path) -> Any:
    require_rl()
    unknown = f"{path} is no model of Stable-Baselines3 or sb3-contrib that loads here"
    with guarded(unknown):
        try:
            with zipfile.ZipFile(path) as archive:
                saved = set(json.loads(archive.read("data")))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        name = next((name for name, attributes in _ALGORITHMS.items() if attributes <= saved), None)
        if name is None:
            raise InputError(unknown)
        try:
            algorithm = pkgutil.resolve_name(name)
        except ModuleNotFoundError:
            raise InputError(f"{path} is a model of {name.partition(':')[2]}: pip install sb3-contrib") from None
        # Nothing is learned here, so a replay buffer needs no room; and loading must not seed the user's generators.
        return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1, "seed": None})


def _normalizer(path: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    with guarded(f"cannot read {path} as a file from VecNormalize.save"):
        normalizer = pickle.loads(path.read_bytes())
    if not isinstance(normalizer, VecNormalize):
        raise InputError(f"{path} is no file from VecNormalize.save")
    return normalizer
