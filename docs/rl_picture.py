"""Train the example's agent, rank it, and draw docs/rl.png.

python docs/rl_picture.py
"""

import contextlib
import runpy
import tempfile
from pathlib import Path

from screenshot import screenshot

import fbc_envs
from fbc_cli.pages import charts
from leaderboards.running.run import run_contender
from leaderboards.running.selection import entries
from leaderboards.scoring.ranking import rank

DOCS = Path(__file__).resolve().parent

task, shifted = (fbc_envs.make_task("SolarBedClouds", split=split) for split in ("test", "shift"))
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    runpy.run_path(str(DOCS.parent / "examples" / "train_with_sb3.py"))
    (entry,) = entries([task], ["pid", "pi-ff"], ["model.zip"], [Path("vecnormalize.pkl")])
    records = [record for each in entry.contenders() for record, _ in run_contender(each, [task, shifted], 50, 0)]
screenshot(charts.scores(rank(task, records)), DOCS / "rl.png", 720, 280)
