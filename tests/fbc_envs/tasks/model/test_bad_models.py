"""What `from_model` refuses, each in a line or two that name the cause."""

import control
import numpy as np
import pytest

import fbc_envs

LAG, STATE = ([1], [10, 1]), {"states": {"y": 0}}
TWO = {"inputs": {"u": (-1, 1), "v": (-1, 1)}, "outputs": {"y": (-0.1, 0.1), "z": (-0.1, 0.1)}}


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (control.tf([1, 0, 0], [1, 1]), {}, "improper: its numerator has degree 2 and its denominator 1"),
        (LAG, TWO, r"has 1 inputs and 1 outputs, but 2 inputs \(u, v\)"),
        (LAG, {"outputs": {"y": (0, 3)}}, "cannot reach the set point y = 1.5: it needs u = 1.5"),
        ([[LAG, LAG], [LAG, LAG]], TWO, "cannot reach the set point .* no steady state"),
        ([[LAG], [LAG]], {"outputs": TWO["outputs"]}, r"more outputs \(2\) than inputs \(1\)"),
        (([1, 0], [10, 1]), {}, "cannot reach"),
        (LAG, {"period": 500}, "far too long .* slowest time constant is 10 s"),
        (([1], [1, -5]), {}, "far too long .* doubles in 0.139 s"),
        (LAG, {"dead_time": 2001}, "limit of 2,000 periods"),
        (LAG, {"dead_time": [[1, 2]]}, "1 outputs × 1 inputs"),
        (LAG, {"dead_time": -1}, "at least 0"),
        (control.ss(-np.eye(65), np.ones((65, 1)), np.ones((1, 65)), 0), {}, "65 states, and the limit is 64"),
        (LAG, {"inputs": {f"u{place}": (0, 1) for place in range(9)}}, "9 inputs, and the limit is 8"),
        (control.tf(1, [1, -0.5], 2), {}, "sampled every 2 s, but the period is 1 s"),
        (control.tf(1, [1, -0.5], 1), {"dead_time": 0.5}, "whole periods"),
        (control.tf([1, 0], [1, -0.5], 1), {}, "same sample"),
        (([np.nan], [1, 1]), {}, "finite real numbers"),
        (5, {}, "expected a python-control or SciPy system"),
        (LAG, {"inputs": {"u": (1, -1)}}, "low first"),
        (LAG, {"inputs": {"y": (-1, 1)}}, "two signals named 'y'"),
        (LAG, {"outputs": {"cost": (0, 1)}}, "two signals named 'cost'"),
        (LAG, {"noise": {"Y": 1}}, "did you mean 'y'"),
        (LAG, {"uncertainty": 1}, "from 0 to 0.45"),
        (LAG, {"limits": {"y": (0, 1)}}, "around its first value and its set points"),
        (LAG, {"reference": "pdi"}, "did you mean 'pid'"),
        (
            [[([1], [1, -0.1])], [([1], [1, -0.1])]],
            {"outputs": {"y": 0, "z": 0}, "dead_time": [[1], [2]]},
            "one unstable mode",
        ),
        (lambda x, u: u - x, {}, "needs states="),
        (lambda x, u: np.log(x - 1), STATE, "NaN or an infinity at y = 0, u = 0"),
        (lambda x, u: [1, 2], STATE, "returns 2 values, but there are 1 states"),
        (lambda x, u: u[1], STATE, r"rates\(x, u\) failed: IndexError"),
        (lambda t, x, u: u - x, STATE, r"rates\(x, u\) failed: TypeError"),
        (lambda x, u: u - x, {"states": {"x": 0}}, "an output is a state unless measure="),
        (lambda x, u: (x[1] - x[0], 1e6 * (u[0] - x[1])), {"states": {"y": 0, "z": 0}}, "too stiff"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(model, changes, cause):
    arguments = {"period": 1, "inputs": {"u": (-1, 1)}, "outputs": {"y": (-0.1, 0.1)}, **changes}
    with pytest.raises(fbc_envs.InputError, match=cause) as refusal:
        fbc_envs.from_model(model, **arguments)
    assert len(str(refusal.value)) < 240 and "\n" not in str(refusal.value)
