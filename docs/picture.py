"""Draw the README's picture, docs/verdict.png, from the committed leaderboard. It needs Chromium on the path.

python docs/picture.py
"""

from pathlib import Path

from generate import rankings
from screenshot import screenshot

from fbc_cli.pages import charts

screenshot(charts.verdicts(rankings()), Path(__file__).with_name("verdict.png"), 960, 600)
