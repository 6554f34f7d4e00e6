"""A Plotly figure as a picture for the manual. It needs Chromium on the path."""

import os
import subprocess
import tempfile
from pathlib import Path

import plotly.graph_objects as go

from leaderboards.report.page import THEME


def screenshot(figure: go.Figure, picture: Path, width: int, height: int) -> None:
    figure.update_layout(template=THEME, plot_bgcolor="white", width=width, height=height)
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "page.html")
        drawn = figure.to_html(full_html=False, config={"staticPlot": True})
        page.write_text(f'<meta charset="utf-8"><body style="margin: 0">{drawn}', encoding="utf-8")
        flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--host-resolver-rules=MAP * ~NOTFOUND"]
        flags += ["--disable-background-networking", f"--user-data-dir={folder}", f"--window-size={width},{height}"]
        flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        subprocess.run(["chromium", *flags, f"--screenshot={picture}", page.as_uri()], check=True, capture_output=True)
