"""Draw the walk-through's picture, docs/tuning.png. It needs Matplotlib, which comes with python-control.

python docs/tuning_picture.py
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tuning import Objective, tune

TASK, CONTROLLER = "BoilerServo", "pid"

figure = Figure(figsize=(6.4, 3.2), layout="constrained")
axes = figure.subplots()
for label, limit, colour in (("no limit", None, "#d55e00"), ("--max-sensitivity 2", 2.0, "#0072b2")):
    objective = Objective(TASK, CONTROLLER, episodes=16, max_sensitivity=limit)
    with tempfile.TemporaryDirectory() as out:
        tuned = tune(objective, trials=40, out=out)
        trials = tuned.study.trials
    peaks = np.array([objective.peak_sensitivity(trial.params) for trial in trials])
    costs = np.array([trial.value for trial in trials])
    axes.scatter(peaks, costs, 14, colour, alpha=0.5, linewidths=0, label=label)
    axes.scatter(np.array(tuned.peak_sensitivity), tuned.train.cost, 170, colour, marker="*", edgecolors="black")
    print(f"{label}: peak sensitivity {tuned.peak_sensitivity:.2f}, validation cost {tuned.validation.cost:,.0f}")
axes.axvline(2, color="grey", linewidth=0.8)
axes.set(xlim=(1, 5), yscale="log", xlabel="peak sensitivity", ylabel=f"ISE on train, {objective.task.cost_unit}")
axes.legend(title=f"{CONTROLLER} on {TASK}", frameon=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_name("tuning.png"), dpi=100, metadata={"Software": None})
