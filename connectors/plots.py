"""Figures in the house style, as SVG or as one self-contained page.

Importing this module imports matplotlib, which is slow: import it where a plot is wanted.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from connectors.errors import InputError

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b5b95", "#555555")
"""Mostly Okabe and Ito's colours, which colour-blind readers can tell apart."""

_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#8a929b",
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})".replace("#", ""),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "twin",  # the same plot gives the same bytes
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
}

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem }
svg { max-width: 100%; height: auto }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .9rem; text-align: right; border-bottom: 1px solid #e6e9ec }
th:first-child, td:first-child { text-align: left }
"""


@contextmanager
def figure(width: float = 7.5, height: float = 4.5) -> Iterator[Figure]:
    """Give a new figure, sized in inches, to draw on inside the block.

    Mathematical text is off, so give logarithmic axes a plain formatter such as "{x:g}".
    """
    with mpl.rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout="constrained")


def svg(drawing: Figure) -> str:
    """Render an <svg> element, fit for a file or for the body of a page."""
    text = io.StringIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's fonts draw the text
        drawing.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def table(header: list[str], rows: list[list[str]]) -> str:
    """Render plain text as an HTML table."""
    lines = [("th", header), *(("td", row) for row in rows)]
    cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in lines)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def page(title: str, *parts: str) -> str:
    """Wrap pieces of HTML, already escaped, in a page that needs no other file."""
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_CSS}</style>"
        f"<h1>{escape(title)}</h1>{''.join(parts)}</html>\n"
    )


def save(drawing: Figure, path: Path) -> None:
    """Write an SVG, PNG or PDF file, as its name says."""
    try:
        if path.suffix.lower() == ".svg":
            path.write_text(svg(drawing), encoding="utf-8")
        elif path.suffix.lower() in (".png", ".pdf"):
            with mpl.rc_context(_STYLE):
                drawing.savefig(path, dpi=130)
        else:
            raise InputError(f"{path}: cannot draw to this kind of file. Use .svg, .png or .pdf.")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place to write.") from None
