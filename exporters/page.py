"""Tables and drawings as plain data, and the offline page that shows them with plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from exporters.plots import Plot, plotly_spec
from exporters.rendering import render

Tone = Literal["passed", "pending", "failed"]


@dataclass(frozen=True)
class Table:
    """Rows of text. The first column names the row; `brief` tables are shown in the terminal too."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    brief: bool = True


@dataclass(frozen=True)
class Drawing:
    """A picture as SVG text, which is trusted: whoever makes it escapes the text in it."""

    title: str
    svg: str
    note: str = ""


def tables_html(tables: Sequence[Table]) -> str:
    """Tables alone, for a notebook."""
    return render("pages/tables.html.j2", tables=tables)


def report_html(
    *,
    title: str,
    verdict: str,
    tone: Tone,
    notes: Sequence[str],
    checks: Table | None,
    plots: Sequence[Plot],
    drawings: Sequence[Drawing],
    tables: Sequence[Table],
) -> str:
    """A whole report, in one file that needs no network."""
    return render(
        "pages/report.html.j2",
        title=title,
        verdict=verdict,
        tone=tone,
        notes=notes,
        checks=checks,
        plots=[(plot.title, plotly_spec(plot)) for plot in plots],
        drawings=drawings,
        tables=tables,
        plotly=plotly_script() if plots else "",
    )


def plotly_script() -> str:
    """The source of plotly.js, read from the Plotly package without the cost of importing it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
