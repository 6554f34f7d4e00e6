"""The log folder of one run of RL Zoo: `ENV.zip`, and `config.yml`, `args.yml` and `vecnormalize.pkl` under `ENV/`.

RL Zoo reads its YAML with a loader that runs code, and evaluates some of its values. Here they are only read.
"""

import pkgutil
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.registry import full_id
from fbc_envs.user_code import guarded

MAX_YAML_BYTES = 1 << 20
# A frame stack shows in the model's observation space, and the others only watch.
_HARMLESS_VECTOR_WRAPPERS = ("VecFrameStack", "VecMonitor", "VecCheckNan")


class Run(NamedTuple):
    task: str
    model: Path
    normalization: Path | None
    wrappers: list[tuple[str, dict[str, Any]]]
    """Each `env_wrapper` by its dotted name, with its keywords."""

    def wrap(self, env: Any) -> Any:
        """The environment in the run's wrappers. Importing them runs code, which is said."""
        if names := ", ".join(name for name, _ in self.wrappers):
            text = f"{self.model.parent} names wrappers, which are imported and run: {names}"
            warnings.warn(text, InputWarning, stacklevel=2)
        for name, keywords in self.wrappers:
            with guarded(f"the wrapper {name} of {self.model.parent} failed"):
                env = pkgutil.resolve_name(name)(env, **keywords)
        return env


def read_run(folder: Path) -> Run:
    """What a folder holds. Nothing is run or unpickled yet."""
    found = [each.parent for each in folder.glob("*/config.yml") if each.with_name("args.yml").is_file()]
    if len(found) != 1:
        raise InputError(f"{folder} is not the folder of one run of RL Zoo, such as logs/ppo/fbc-BoilerServo-v0_1")
    config, model = _read(file := found[0] / "config.yml"), folder / f"{found[0].name}.zip"
    if not model.is_file() and (best := folder / "best_model.zip").is_file():
        warnings.warn(f"{folder} holds no final model, so {best.name} is taken", InputWarning, stacklevel=2)
        model = best
    for name, _ in _wrappers(config.get("vec_env_wrapper"), file):
        if name.rpartition(".")[2] not in _HARMLESS_VECTOR_WRAPPERS:
            raise InputError(f"{file} has the vec_env_wrapper {name}: name the zip, and give a --wrapper")
    # A mapping or a text holds the keywords of VecNormalize, and switches it on even if there are none.
    normalized = isinstance(config.get("normalize"), dict | str) or config.get("normalize")
    task, normalization = full_id(str(_read(found[0] / "args.yml").get("env"))), found[0] / "vecnormalize.pkl"
    return Run(task, model, normalization if normalized else None, _wrappers(config.get("env_wrapper"), file))


def _wrappers(given: Any, where: Path) -> list[tuple[str, dict[str, Any]]]:
    found: list[tuple[str, dict[str, Any]]] = []
    for each in given if isinstance(given, list) else [given] if given else []:
        entries = list(each.items()) if isinstance(each, dict) else [(each, {})]
        match entries:
            case [(str(name), dict(keywords))] if not _holds_code(keywords):
                found.append((name, keywords))
            case _:
                raise InputError(f"{where} has a wrapper that is no name with plain keywords: give it as --wrapper")
    return found


class _Code:
    """In place of a Python object that the YAML would have to run code to build."""


class _Name(_Code, str):
    """A class or function that the YAML gives as an object: good as a wrapper's name, but not as a keyword's value."""


def _holds_code(value: Any) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return isinstance(value, _Code) or any(map(_holds_code, inner))


def _read(path: Path) -> dict[str, Any]:
    try:
        import yaml
    except ModuleNotFoundError:
        raise InputError("a folder of RL Zoo needs PyYAML: pip install pyyaml") from None

    class Loader(yaml.SafeLoader):  # type: ignore[misc]
        pass

    def python_object(loader: Any, tag: str, node: Any) -> Any:
        if tag == "object/apply:collections.OrderedDict":
            return dict(*loader.construct_sequence(node, deep=True))
        if tag == "tuple":
            return tuple(loader.construct_sequence(node, deep=True))
        return _Name(tag.removeprefix("name:")) if tag.startswith("name:") else _Code()

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", python_object)
    with guarded(f"cannot read {path}"):
        if path.stat().st_size > MAX_YAML_BYTES:
            raise InputError(f"{path} is larger than 1 MiB, the limit for a file of RL Zoo")
        return dict(yaml.load(path.read_bytes(), Loader))
