"""What reaches standard output and standard error, and with which status, on a bad day."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

from fbc_envs.errors import InputWarning

SECRET = "s3cr3t-w0rd"
NOISY = """
import atexit, os, subprocess, sys
from baselines.loop.pid import PI

os.write(1, b"loading")
subprocess.run([sys.executable, "-S", "-c", "print('a child')"])
atexit.register(os.write, 1, b"leaving")
atexit.register(print, "goodbye")

class Noisy(PI):
    pass
"""


def command(*arguments):
    return [sys.executable, "-c", "from fbc_cli.main import main; main()", *arguments]


@pytest.fixture
def simulating(fbc, monkeypatch):
    """Run a command whose work is this function."""

    def call(function):
        monkeypatch.setattr("fbc_envs.simulation.simulate", lambda *arguments, **options: function())
        return fbc("simulate", "boiler")

    return call


def test_what_a_users_code_writes_to_the_descriptor_stays_out_of_the_json(tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    arguments = command("tune", "SolarBedServo", "noisy.py:Noisy", "--trials=1", "--episodes=1", "--json")
    ran = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout)["trials"] == 1
    assert all(word in ran.stderr for word in ("loading", "a child", "leaving", "goodbye"))


def test_a_reader_that_has_had_enough_is_no_failure(fbc, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        printed = fbc("simulate", "boiler", "--seconds=5000", "--period=1")
    assert (printed.status, printed.err) == (0, "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(
    "arguments", ["simulate boiler --seconds=5000 --period=1", "simulate boiler --seconds=9", "-h"]
)
def test_a_full_standard_output_is_named(fbc, monkeypatch, arguments):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        printed = fbc(*arguments.split())
    assert (printed.status, printed.err) == (2, "fbc: cannot write to standard output: No space left on device\n")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (SystemExit(), "SystemExit() in"),
        (SystemExit(0), "SystemExit(0) in"),
        (EOFError("Ran out of input"), "Ran out of input"),
        (BrokenPipeError(errno.EPIPE, "Broken pipe"), "Broken pipe"),
        (OSError(errno.ENOSPC, "No space left on device", "a.csv"), "cannot write a.csv: No space left"),
    ],
)
def test_work_that_is_cut_short_is_never_a_success_or_silent(simulating, error, message):
    def fail():
        raise error

    printed = simulating(fail)
    assert printed.status == 2 and message in printed.err
    assert isinstance(error, OSError) or "test_streams.py, line" in printed.err


def test_ctrl_c_inside_a_finaliser_is_not_lost(simulating):
    class Lock:
        def __del__(self):
            raise KeyboardInterrupt

    def work():
        Lock()
        for _ in range(500):
            time.sleep(0.01)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert simulating(work).status == 130
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_warning_of_the_projects_own_is_one_line_once(fbc, monkeypatch):
    def chosen(*arguments, **options):
        for _ in range(2):
            warnings.warn("a doubtful\nplant", InputWarning, stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr("fbc_cli.commands.tune.chosen_task", chosen)
    printed = fbc("tune", "BoilerServo", "pi")
    assert (printed.status, printed.err) == (130, "fbc: warning: a doubtful plant\n")


@pytest.mark.parametrize(
    "arguments",
    [
        ["BoilerServo", "pi", "--storage", f"host=127.0.0.1 user=me password={SECRET}"],
        ["BoilerServo", "pi", f"--storage=password = '{SECRET}'"],
        ["BoilerServo", "pi", "{url}"],
        ["BoilerServo", "{url}"],
        ["BoilerServo", "pi", f"me:{SECRET}@127.0.0.1/db"],
        ["BoilerServo", "pi", "--study", "--storage", "{url}"],
        *(["BoilerServo", "pi", f"--{option}={{url}}"] for option in ("study", "out", "plant", "trials", "storag")),
    ],
)
def test_a_password_in_the_wrong_form_or_place_is_neither_shown_nor_written(fbc, arguments):
    printed = fbc("tune", *(each.format(url=f"postgresql://me:{SECRET}@127.0.0.1/db") for each in arguments))
    assert printed.status == 2 and SECRET not in printed.out + printed.err and not list(Path().iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_latin_1_file_names_work(fbc):
    name = os.fsdecode(b"chaudi\xe8re")
    plant = Path(__file__).parents[1] / "release" / "stored" / "version-1" / "plant.json"
    Path(f"{name}.json").write_bytes(plant.read_bytes())
    options = ["--plant", f"{name}.json", "--out", name]
    tuned = fbc("tune", "BoilerServo", "pi", "--trials=1", "--episodes=1", f"--storage=sqlite:///{name}.db", *options)
    assert sorted(path.name for path in Path().glob("*.db")) == [f"{name}.db"]
    assert tuned.status == 0 and "chaudi?re" in tuned.out and len(list(Path(name).glob("*.html"))) == 1
    Path(next(Path(name).glob("*.json"))).rename(f"{name}-pi.json")
    assert fbc("run", "BoilerServo", f"{name}-pi.json", *options).status == 0
    assert fbc("bench", "BoilerServo", "--controller", f"{name}-pi.json", "--episodes=2", *options).status == 0
    assert "cannot read" in fbc("run", "BoilerServo", f"{name}-missing.json").err
