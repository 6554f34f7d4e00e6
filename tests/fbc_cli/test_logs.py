import json
import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from fbc_cli.pages.logs import thinned
from fbc_envs.tasks.boiler.plant_file import read_site

EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLE = EXAMPLES / "furnace.csv"


def test_the_sample_log_is_what_its_generator_writes(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_furnace_log.py"))["main"](tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text("utf-8") == SAMPLE.read_text("utf-8")


def test_fit_finds_the_samples_furnace_and_writes_it_to_a_plant_file(fbc):
    found = fbc("fit", SAMPLE, "--json").json
    assert found["model"] == pytest.approx({"gain": 18, "t1": 320, "t2": 90, "t3": 45, "dead_time": 30}, rel=0.05)
    assert {"kp", "ti", "td", "lambda", "peak_sensitivity"} <= set(found["pid"])
    assert found["fit_percent"] > 98
    assert found["warnings"][0].startswith("Dropped 2 of 720 rows")
    assert found["model"].items() <= json.loads(Path(found["plant_file"]).read_text())["model"].items()


def test_fit_prints_results_on_standard_output_and_warnings_on_standard_error(fbc):
    printed = fbc("fit", SAMPLE, "--time", "timestamp", "--input", 2, "--output", "BED TEMPERATURE")
    assert all(
        words in " ".join(printed.out.split()) for words in ("Fit: 98.8 %", "error bar", "°C per %", "peak sensitivity")
    )
    assert printed.out.startswith("Trusted.")
    assert "'Bad'" in printed.err
    assert "fbc bench BoilerServo --plant fbc-results/furnace-plant.json" in printed.out
    assert max(map(len, printed.out.splitlines())) <= 80


def test_an_untrusted_fit_says_so_first_and_its_plant_file_repeats_it(fbc):
    draw = np.random.default_rng(0)
    rows = np.c_[np.arange(200), np.arange(200) // 50 % 2, draw.normal(size=200)]
    np.savetxt("deaf.csv", rows, delimiter=",", header="time,u,y")
    assert fbc("fit", "deaf.csv").out.startswith("NOT TRUSTED")
    page = Path("fbc-results/deaf-fit.html").read_text("utf-8")
    assert page.index("<p>NOT TRUSTED") < page.index("Model</h2>")
    assert "not trusted" in read_site("fbc-results/deaf-plant.json")[1].warning


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
@pytest.mark.parametrize("arguments", [("fit",), ("monitor", "--target", 840)])
def test_a_file_name_that_is_not_unicode_works(fbc, arguments):
    name = os.fsdecode("fournée.csv".encode("latin-1"))
    Path(name).write_bytes(SAMPLE.read_bytes())
    assert "fourn\ufffde.csv" in Path(fbc(*arguments, name, "--json").json["page"]).read_text("utf-8")


def test_monitor_gives_each_alarm_with_the_logs_own_time(fbc):
    found = fbc("monitor", SAMPLE, "--target", 840, "--json").json
    alarm = found["alarms"][0]
    assert 300 < alarm["time"] < 900  # the first step, at 300 s, lifts the bed by 54 K
    assert SAMPLE.read_text("utf-8").splitlines()[alarm["line"] - 1].startswith(alarm["stamp"])
    assert {alarm["indicator"] for alarm in found["alarms"]} == {"EWMA", "EWDEV"}
    assert "No alarms" in fbc("monitor", SAMPLE, "--target", 840, "--ewma-limit", 99, "--ewdev-limit", 99).out


@pytest.mark.parametrize("arguments", [("fit", "--input", 2), ("monitor", "--target", 0)])
def test_column_names_stay_text_in_the_page(fbc, arguments):
    name = "</script><img src=x onerror=alert(1)>"
    Path("log.csv").write_text(SAMPLE.read_text("utf-8").replace("Bed temperature", name), "utf-8")
    page = Path(fbc(*arguments, "log.csv", "--output", 3, "--json").json["page"]).read_text("utf-8")
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert "\\u003cimg src=x" not in page  # Plotly would obey a tag in a label


def test_a_long_logs_chart_is_thinned_but_keeps_its_spike():
    rows = np.arange(50_000)
    kept = thinned(np.where(rows == 31_337, 9.0, np.sin(rows)))
    assert 31_337 in kept
    assert len(kept) <= 4000


@pytest.mark.parametrize("command", ["fit", "monitor"])
def test_a_mistake_gets_one_line_and_status_2_and_writes_nothing(fbc, command):
    Path("empty.csv").touch()
    printed = fbc(command, "empty.csv", "--json")
    assert (printed.status, printed.out, printed.err) == (2, "", "fbc: empty.csv: the file is empty.\n")
    assert not Path("fbc-results").exists()
