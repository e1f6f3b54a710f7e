"""Tables and drawings as plain data, and the offline page that shows them with plots."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from exporters.plots import Plot, plotly_spec
from exporters.rendering import render

Tone = Literal["passed", "pending", "failed"]
_NUMBER = re.compile(r"[-+−±<>≤≥(· ]*(\d|$)")


@dataclass(frozen=True)
class Table:
    """Rows of text. The first column names the row; `brief` tables are shown in the terminal too.

    A `lead` table is part of the answer, which a report puts first. `flagged` holds the indices of the rows
    that show a fault, and `links` gives some rows the relative URL of another page. A table that is not
    `in_report` only repeats, for the terminal, what the report shows in another way.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    brief: bool = True
    lead: bool = False
    flagged: Collection[int] = ()
    links: Mapping[int, str] = field(default_factory=dict)
    in_report: bool = True

    @property
    def worded(self) -> list[bool]:
        """Which columns hold words alone, and so are set flush left."""
        columns = ([row[k] for row in self.rows if k < len(row) and row[k]] for k in range(len(self.columns)))
        return [not k or not any(map(_NUMBER.match, cells)) for k, cells in enumerate(columns)]


@dataclass(frozen=True)
class Drawing:
    """A picture as SVG text, which is trusted: whoever makes it escapes the text in it."""

    title: str
    svg: str
    note: str = ""
    lead: bool = False


@dataclass(frozen=True)
class PlotWithTables(Plot):
    """A plot with the figures that are read from its curves, which a report puts beside it."""

    tables: Sequence[Table] = ()

    @classmethod
    def of(cls, plot: Plot, tables: Sequence[Table]) -> "PlotWithTables":
        """Any plot, with these tables."""
        return replace(cls(**vars(plot)), tables=tables)


def tables_html(tables: Sequence[Table]) -> str:
    """Tables alone, for a notebook."""
    return render("pages/tables.html.j2", tables=tables)


def report_html(
    *,
    title: str,
    verdict: str,
    tone: Tone | None,
    notes: Sequence[str],
    checks: Table | None,
    plots: Sequence[Plot],
    drawings: Sequence[Drawing],
    tables: Sequence[Table],
) -> str:
    """A whole report, in one file that needs no network.

    The verdict comes first, then the answer beside the plots, the other drawings and tables, and the checks.
    Where no table is marked as the answer, the first one is.
    """
    tables = [table for table in tables if table.in_report]
    answer = [table for table in tables if table.lead] or [*tables[:1]] * (not any(x.lead for x in drawings))
    read = [table for plot in plots if isinstance(plot, PlotWithTables) for table in plot.tables]
    return render(
        "pages/report.html.j2",
        title=title,
        verdict=verdict,
        tone=tone,
        notes=notes,
        checks=checks,
        answer=[*answer, *read],
        plots=plots,
        specs=list(map(plotly_spec, plots)),
        drawings=drawings,
        tables=[table for table in tables if table not in answer],
        plotly=plotly_script() if plots else "",
    )


def plotly_script() -> str:
    """The source of plotly.js, read from the Plotly package without the cost of importing it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
