from pathlib import Path

import pytest

import baselines
import fbc_envs
from leaderboards.robustness.stress import Stress

QUICK = ("stress", "BoilerServo", "--controller", "pi", "--episodes", 4)
MINE = "def gentle(seen):\n    return 0.1 * seen[..., 2:3]\n\ndef broken(seen):\n    raise SystemExit\n"


def test_each_fault_is_the_cost_under_it_over_the_cost_without(fbc):
    row = fbc(*QUICK, "--fault", "stiction=0.1", "--json").json["results"][-1]
    policy = baselines.make("pi", "BoilerServo")
    sound, sticky = (fbc_envs.evaluate(policy, "BoilerServo", "test", 4, faults=f) for f in (None, {"stiction": 0.1}))
    assert (row["task"], row["controller"], len(row["faults"])) == ("fbc/BoilerServo-v0", "pi", 9)
    assert row["faults"]["stiction"] == pytest.approx(sticky.cost.mean() / sound.cost.mean(), rel=1e-5)


def test_a_users_function_gets_its_margins_and_a_failure_is_named(fbc):
    Path("<b>.py").write_text(MINE)
    printed = fbc(*QUICK, "--policy", "<b>.py:gentle", "--policy", "<b>.py:broken", "--json")
    # Routh's criterion without the dead time allows a loop gain of (200 + 60) / 20 = 13, and this loop has 2.75.
    assert 2.5 < printed.json["results"][-1]["gain_margin"] < 13 / 2.75
    assert [each["controller"] for each in printed.json["failures"]] == ["<b>.py:broken"]
    assert "<b>.py" not in Path(printed.json["report"]).read_text(encoding="utf-8")


def test_off_the_single_loops_there_are_no_margins_and_only_the_faults_that_apply(fbc):
    (row,) = fbc("stress", "IncineratorLinear", "--controller", "lqr", "--episodes", 2, "--json").json["results"]
    assert row["gain_margin"] is None and "noise" not in row["faults"] and "delay" in row["faults"]


def test_the_table_states_each_size(fbc):
    printed = fbc(*QUICK)
    assert "stiction 0.02 of range" in printed.out and "gain margin" in printed.out and printed.err == ""


@pytest.mark.parametrize("command", [QUICK, ("bench", "BoilerServo"), ("run", "BoilerServo", "pi")], ids=lambda c: c[0])
@pytest.mark.parametrize(
    ("fault", "message"),
    [("sticktion=0.1", "did you mean 'stiction'"), ("noise=-1", "from 0 to"), ("backlash=nan", "from 0 to")],
)
def test_a_bad_fault_is_refused(fbc, command, fault, message):
    printed = fbc(*command, "--fault", fault)
    assert printed.status == 2 and message in printed.err


def test_ctrl_c_keeps_and_has_printed_what_was_finished(fbc):
    Path("my.py").write_text(
        "def stop(seen):\n    if seen.shape[-1] != 11: raise KeyboardInterrupt\n    return seen[:, 2:3] * 0.1\n"
    )
    printed = fbc(*QUICK, "IncineratorLinear", "--policy=my.py:stop")
    assert printed.status == 130 and "my.py:stop" in printed.out and "ran on fbc/IncineratorLinear-v0" in printed.err
    kept = map(Stress.read, Path("fbc-results/stress").glob("*/pi.json"))
    assert sorted(each.task for each in kept) == ["fbc/BoilerServo-v0", "fbc/IncineratorLinear-v0"]


@pytest.mark.parametrize("command", ["stress", "bench"])
def test_a_folder_that_cannot_be_written_is_refused_before_anything_runs(fbc, command):
    Path("taken").touch()
    Path("my.py").write_text("def act(seen):\n    open('ran', 'w').close()\n")
    printed = fbc(command, "BoilerServo", "--policy=my.py:act", "--out=taken")
    assert printed.status == 2 and "cannot write" in printed.err and not Path("ran").exists()
