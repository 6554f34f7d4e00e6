"""Draw the README's picture, docs/clouds.png. It needs Chromium on the path.

python docs/picture.py
"""

import os
import subprocess
import tempfile
from pathlib import Path

import fbc_envs
from fbc_cli.pages import charts
from fbc_cli.pages.page import THEME
from leaderboards.contenders import shipped
from leaderboards.contest import run_contender

WIDTH, HEIGHT = 960, 560

task = fbc_envs.make_task("SolarBedClouds", split="validation")
episodes = {name: run_contender(shipped(name, task), task, 1, 0)[1] for name in ("pi-ff", "ppo", "pi")}
figure = charts.trajectories(task, episodes, "fbc/SolarBedClouds-v0: hold 1177 K under passing clouds", panels=3)
figure.update_layout(template=THEME, plot_bgcolor="white", width=WIDTH, height=HEIGHT).update_xaxes(range=[0, 3000])
with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "page.html")
    drawn = figure.to_html(full_html=False, config={"staticPlot": True})
    page.write_text(f'<meta charset="utf-8"><body style="margin: 0">{drawn}', encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--disable-background-networking", f"--user-data-dir={folder}", f"--window-size={WIDTH},{HEIGHT}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    picture = Path(__file__).with_name("clouds.png")
    subprocess.run(["chromium", *flags, f"--screenshot={picture}", page.as_uri()], check=True, capture_output=True)
