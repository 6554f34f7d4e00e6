"""The report in a real browser, from a file and with no network."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import fbc_envs
from leaderboards.board import Board
from leaderboards.report.styles import Styles
from leaderboards.report.suite_charts import styles_of
from leaderboards.report.task_charts import cost_against_travel
from leaderboards.scoring.ranking import rank
from leaderboards.scoring.table import Table, markdown

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "<img src=x onerror=document.title='run'><b>.py"


def rendered(page, profile):
    """The page's body after its scripts have run, and what they logged."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags += [f"--user-data-dir={profile}", "--enable-logging=stderr", "--window-size=1200,900", "--dump-dom"]
    shown = subprocess.run([BROWSER, *flags, page.as_uri()], capture_output=True, text=True, timeout=200, check=True)
    return shown.stdout, shown.stderr


@pytest.mark.skipif(BROWSER is None, reason="there is no chromium on the path")
def test_every_figure_is_drawn_and_a_users_name_stays_text(fbc, tmp_path):
    Path(NAME).write_text("def agent(observation):\n    return 0.1 * observation[2:3]\n")
    named = ("--controller", "pi", "--controller", "ppo", "--policy", f"{NAME}:agent")
    report = fbc("bench", "BoilerServo", "SolarBedClouds", *named, "--episodes", 4, "--json").json["report"]
    page, log = rendered(Path(report).resolve(), tmp_path / "profile")
    body = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
    assert "CONSOLE" not in log and "<title>Control benchmark" in body
    assert body.count('class="figure js-plotly-plot"') == body.count('class="figure') == 13
    assert body.index("Your methods</h2>") < body.index("Suite score</h2>") < body.index("BoilerServo-v0</h2>")
    assert not re.search(
        r"<(img|script|link)[^>]*(src|href)=\"?(http|x)", re.sub(r'data-unformatted="[^"]*"', "", body)
    )
    legends = [html.unescape(text) for text in re.findall(r'class="legendtext"[^>]*>([^<]*)<', body)]
    assert legends.count(f"{NAME}:agent") == 6 and "bed temperature (°C)" in body
    entries = body.split('<g class="traces"')[1:]
    ppo = [entry for entry in entries if ">ppo</text>" in entry.partition("legendtoggle")[0]]
    assert len(ppo) == 10 and all("rgb(0, 114, 178)" in entry.partition("legendtoggle")[0] for entry in ppo)


@pytest.mark.parametrize(("name", "scale"), [("CfbAirTrim", "linear"), ("CfbLoadFollow", "log")])
def test_a_controller_that_holds_still_does_not_stretch_the_travel_axis(name, scale):
    task = fbc_envs.make_task(name, split="test")
    ranking = rank(task, Board.read(task.id).records)
    assert cost_against_travel(ranking, styles_of([ranking]))["layout"]["xaxis"]["type"] == scale


def test_methods_that_meet_never_share_a_colour():
    names = [str(number) for number in range(40)]
    styles = Styles(dict.fromkeys(names, "user"), [names[:30], names[25:]])
    assert len(set(map(styles.colour, names[:30]))) == 30 and len(set(map(styles.colour, names[25:]))) == 15


def test_markdown_cells_stay_text():
    assert markdown(Table(["a", "b"], [["x|<y>", "1"]])).splitlines()[2] == r"| x\|\<y\> | 1 |"
