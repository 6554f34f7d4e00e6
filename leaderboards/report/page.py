"""One self-contained HTML page of text, tables and Plotly figures. It works offline, and all text stays text."""

import base64
import html
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from fbc_envs.files import PathLike, write_file
from leaderboards.scoring.table import Table

Chart = dict[str, Any]
"""A Plotly figure as plain `data` and `layout`. A report has a hundred, and Plotly's objects take seconds to check."""

# Okabe and Ito's palette for colour-blind readers, less its yellow, which is faint on white.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_AXIS = {"gridcolor": "#e8e8e8", "linecolor": "#999", "zeroline": False, "automargin": True, "showline": True}
_AXIS |= {"title": {"standoff": 10}}
THEME = {
    "layout": {
        "colorway": PALETTE,
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        "title": {"x": 0.0, "xref": "paper", "font": {"size": 15}},
        "margin": {"l": 60, "r": 20, "t": 60, "b": 50},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


@dataclass(frozen=True)
class Section:
    """A part of a page, under its heading."""

    heading: str
    blocks: Sequence[Any]
    """Paragraphs as plain text, `Table`s, `Chart`s, Plotly figures and `Folded` blocks, in order."""


@dataclass(frozen=True)
class Folded:
    """Paragraphs and tables that the reader opens with a click."""

    heading: str
    blocks: Sequence[Any]


def label(text: str) -> str:
    """A user's text for a Plotly title, axis or legend, where tags would otherwise be obeyed."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def write_page(path: PathLike, title: str, sections: Sequence[Section]) -> Path:
    """Write the page, with a table of contents if it has several sections."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, trim_blocks=True
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["folded"] = lambda block: isinstance(block, Folded)
    environment.filters["figure"] = _figure
    library = resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
    page = environment.get_template("page.html")
    text = page.render(title=title, sections=sections, theme=THEME, plotly=library)
    return write_file(path, text)


def _figure(figure: Any) -> Chart:
    plain = json.loads(json.dumps(figure, default=_typed_array) if isinstance(figure, dict) else figure.to_json())
    plain["layout"].pop("template", None)
    return plain


def _typed_array(values: Any) -> dict[str, str]:
    """A NumPy array of one dimension in Plotly's compact form."""
    return {"dtype": "f4", "bdata": base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()}
