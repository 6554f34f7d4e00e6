"""A program written against a release keeps working: what was recorded is still there, though more may be."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import pytest
import typer

import baselines
import fbc_envs
from baselines.anchors import anchor
from fbc_cli.main import _app
from fbc_envs.registry import PLANTS

MODULES = ["fbc_envs", "fbc_envs.sb3", "fbc_envs.cfb", "fbc_envs.authoring", "baselines", "tuning", "leaderboards"]
MODULES += ["fbc_logs", "leaderboards.samplers"]
LOG = Path(__file__).resolve().parents[2] / "examples" / "furnace.csv"
COMMANDS = {
    "list": [],
    "simulate": ["boiler", "--seconds=10"],
    "run": ["BoilerServo", "pi"],
    "bench": ["BoilerServo", "--controller=pi", "--episodes=2"],
    "tune": ["BoilerServo", "pi", "--trials=2", "--episodes=2"],
    "train": ["BoilerServo", "--steps=200", "--hyper=envs=2"],
    "fit": [LOG, "--input=2", "--output=3"],
    "monitor": [LOG, "--setpoint=2", "--output=3"],
    "leaderboard": ["IncineratorLinear", "--stage=evaluate", "--episodes=2"],
    "stress": ["BoilerServo", "--controller=pi", "--episodes=2"],
    "collect": ["BoilerServo", "pi", "--episodes=2", "--out=sets"],
    "samplers": ["random", "--problem=SolarBedClouds/pi", "--trials=2", "--seeds=1"],
}
SINCE = dict.fromkeys(["fbc_logs", "stress", "collect"], "0.2.0")
SINCE |= dict.fromkeys(["leaderboards.samplers", "samplers"], "0.3.0")
RELEASES = {"0.1.0": "", "0.2.0": "0.2.0/", "0.3.0": "0.3.0/"}
"""The folder of each release's records."""


def folders(name=None):
    """Of the releases that have a module or a command."""
    return list(RELEASES.values())[list(RELEASES).index(SINCE.get(name, "0.1.0")) :]


def assert_kept(then, today):
    assert {key: sorted(set(names) - set(today.get(key, ()))) for key, names in then.items()} == {
        key: [] for key in then
    }
    assert set(then) <= set(today)


def arguments(member):
    """Names by keyword, and by place where they can be given so."""
    try:
        parameters = list(inspect.signature(member).parameters.values())
    except ValueError:  # an exception class
        return []
    placed = [f"{place}:{each.name}" for place, each in enumerate(parameters) if each.kind < each.VAR_POSITIONAL]
    optional = [f"{each.name}=" for each in parameters if each.default is not each.empty]
    return [*placed, *optional, *(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)]


@pytest.mark.parametrize("module_name", MODULES)
def test_python_names_and_arguments_are_kept(recorded, module_name):
    if module_name == "fbc_envs.sb3":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(module_name)
    today = {name: arguments(getattr(module, name)) for name in module.__all__}
    for folder in folders(module_name):
        assert_kept(recorded(f"{folder}python/{module_name}", today), today)


def test_task_ids_signals_parameters_and_controllers_are_kept(recorded):
    today = {}
    for task in map(fbc_envs.make_task, fbc_envs.task_ids()):
        today[f"{task.id} signals"] = [*task.observations.names, *task.actions.names, *task.reported.names]
        today[f"{task.id} keywords"] = [*task.scenarios, *task.default_options]
        for name in baselines.controllers(task):
            today[f"{task.id} {name}"] = list(getattr(baselines.make(name, task), "settings", ()))
    for plant in map(fbc_envs.make_plant, PLANTS):
        parameters = dataclasses.fields(plant.parameters)
        today[plant.name] = [each.name for each in (*plant.inputs, *plant.outputs, *parameters)]
    for folder in folders():
        assert_kept(recorded(f"{folder}registry", today), today)


def test_the_rows_and_the_anchors_of_the_suite_are_kept(recorded):
    rows = {task: baselines.controllers(task) for task in fbc_envs.task_ids()}
    assert_kept(recorded("0.3.0/rows", rows), rows)
    anchors = {task: list(anchor(fbc_envs.make_task(task))[:2]) for task in rows}
    assert recorded("0.3.0/anchors", anchors).items() <= anchors.items()


def test_subcommands_and_options_are_kept(recorded):
    commands = typer.main.get_command(_app()).commands
    today = {name: [flag for each in command.params for flag in each.opts] for name, command in commands.items()}
    for folder in folders():
        assert_kept(recorded(f"{folder}options", today), today)


def keys(value, path=""):
    if isinstance(value, list):
        return keys(value[0], f"{path}[]") if value else []
    if not isinstance(value, dict):
        return []
    return [found for key, each in value.items() for found in (f"{path}.{key}", *keys(each, f"{path}.{key}"))]


@pytest.mark.parametrize("command", COMMANDS)
def test_json_keys_are_kept(fbc, recorded, command):
    if command == "train":
        pytest.importorskip("stable_baselines3")
    today = {command: keys(fbc(command, *COMMANDS[command], "--json").json)}
    for folder in folders(command):
        assert_kept(recorded(f"{folder}json/{command}", today), today)
