import csv
import io
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import fbc_envs
from fbc_cli import commands
from fbc_envs.registry import PLANTS


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(commands.__path__)])
def test_help_has_an_example_and_offers_json(fbc, name):
    printed = fbc(name, "--help")
    assert printed.status == 0 and f"fbc {name}" in printed.out.partition("Example")[2] and "--json" in printed.out


def test_help_loads_nothing_heavy():
    script = "import sys; from fbc_cli.main import run; run([]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench BoilerSevro", "did you mean 'BoilerServo'"),
        ("bench BoilerServo --controller imcpid", "did you mean 'imc-pid'"),
        ("bench BoilerServo --split tests", "did you mean 'test'"),
        ("bench BoilerServo --episodes 0", "--episodes"),
        ("bench BoilerServo --episdoes 3", "--episodes"),
        ("bench BoilerServo --policy missing.py:Agent", "no file missing.py"),
        ("bench BoilerServo --policy missing.npz", "cannot read missing.npz"),
        ("bench --plant missing.json", "missing.json"),
        ("run BoilerServo fuzzy", "did you mean 'fuzzy-pi'"),
        ("run BoilerServo pi --scenario papr", "did you mean 'paper'"),
        ("train BoilerServo --algo pop", "did you mean 'ppo'"),
        ("leaderboard --stage trian", "did you mean 'train'"),
        ("simulate boilr", "did you mean 'boiler'"),
        ("simulate boiler --step feul=16", "did you mean 'fuel'"),
        ("simulate boiler --step fuel=1,5", "NAME=NUMBER"),
        ("simulate boiler --step fuel=nan", "finite"),
        ("simulate boiler --param deadtime=3", "did you mean 'dead_time'"),
        ("simulate solar-bed --param bed_mass=-35", "bed_mass must be"),
        ("simulate boiler --period 0", "period must be"),
        ("simulate boiler --seconds 1e6 --period 1e-3", "limit"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(fbc, arguments, message):
    printed = fbc(*arguments.split())
    assert (printed.status, printed.out, printed.err.count("\n")) == (2, "", 1)
    assert message in printed.err


def test_an_output_folder_that_cannot_be_written_is_named(fbc):
    Path("taken").write_text("")
    printed = fbc("run", "BoilerServo", "pi", "--out", "taken")
    assert printed.status == 2 and "cannot write taken" in printed.err


def test_list_names_each_tasks_reference_among_its_controllers(fbc):
    tasks = fbc("list", "--json").json["tasks"]
    assert [task["id"] for task in tasks] == fbc_envs.task_ids()
    assert all(task["controllers"][0] == task["reference"] for task in tasks)
    assert "reconstruction" in fbc("list").out


def test_simulate_prints_the_step_test_as_csv(fbc):
    printed = fbc("simulate", "boiler", "--input", "fuel=15", "--step", "fuel=16", "--seconds", 300, "--period", 60)
    rows = list(csv.DictReader(io.StringIO(printed.out)))
    assert [row["time"] for row in rows] == ["0", "60", "120", "180", "240", "300"]
    assert float(rows[-1]["bed_temperature"]) == pytest.approx(870 + 34.9766, abs=1e-4)


@pytest.mark.parametrize("plant", PLANTS)
def test_every_plant_stays_at_rest_without_a_step(fbc, plant):
    signals = fbc("simulate", plant, "--json").json["signals"]
    del signals["time"]
    assert all(values[-1] == pytest.approx(values[0], rel=1e-4, abs=1e-9) for values in signals.values())


def test_run_writes_the_episode_that_it_reports(fbc):
    summary = fbc("run", "BoilerServo", "imc-pid", "--scenario", "paper", "--json").json
    with Path(summary["csv"]).open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 901 and sum(float(row["cost"]) for row in rows) == pytest.approx(summary["cost"])
    assert summary["cost"] == pytest.approx(58.6, rel=0.02) and Path(summary["plot"]).is_file()


def test_train_without_the_extra_says_what_to_install(fbc, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    printed = fbc("train", "BoilerServo")
    assert printed.status == 2 and "[rl]" in printed.err
