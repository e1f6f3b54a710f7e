"""How the extractions of several files are summed up."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from exporters.page import PlotWithTables, Table
from exporters.plots import COLOURS, Plot, Trace
from exporters.text import csv_text
from synth.data.check import Check
from synth.data.errors import InputError, SynthError
from synth.data.findings import Finding, as_findings
from synth.data.reading import source_name
from synth.data.wording import format_quantity
from synth.views.outcome import Outcome

_COLUMNS = ("file", "status", "order", "f0_hz", "bw_hz", "topology", "rms", "solutions", "folder", "message")
_OVERLAID = 2 * COLOURS  # So many curves can be told apart, as lines and then as dashes.


@dataclass(frozen=True)
class Entry:
    """One sweep's line: "passed", "failed" or "refused", why if it did not pass, and its own JSON summary."""

    files: Sequence[Path]
    status: str
    problem: Finding | None = None
    folder: Path | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    overview: PlotWithTables | None = None  # The first plot of its report, with the data's traces alone.

    @classmethod
    def of(cls, files: Sequence[Path], folder: Path, outcome: Outcome) -> "Entry":
        """The line of a file that gave a matrix."""
        plot = next((plot for plot in outcome.plots if isinstance(plot, PlotWithTables)), None)
        plot = plot and replace(plot, traces=[trace for trace in plot.traces if trace.style == "wide"])
        if outcome.passed:
            return cls(files, "passed", None, folder, outcome.summary, outcome.notes, plot)
        cures = (cure for finding in outcome.findings for cure in finding.cures)
        problem = Finding("file-failed", "{verdict}", "", *cures, verdict=outcome.verdict)
        return cls(files, "failed", problem, folder, outcome.summary, outcome.notes, plot)

    @classmethod
    def of_error(cls, files: Sequence[Path], error: SynthError) -> "Entry":
        """The line of a file that gave none."""
        return cls(files, "refused" if isinstance(error, InputError) else "failed", error.finding)

    @property
    def file(self) -> str:
        """The sweep's file, or those of its traces."""
        return source_name(self.files)

    @property
    def name(self) -> str:
        """What the file is called in the report."""
        return (self.folder or self.files[0]).name

    def note(self, problem: Finding) -> Finding:
        """The file's problem as a note on the batch: it names the file, and its cures take that alone."""
        named = problem.about("" if self.status == "refused" else self.file, path=self.file)
        return named.with_cures(*(cure.on(*self.files) for cure in problem.cures))

    def data(self) -> dict[str, Any]:
        """The line, for JSON and CSV."""
        folder = self.folder and str(self.folder)
        own = {"file": self.file, "status": self.status, "folder": folder, "message": self.problem or ""}
        return {**self.summary, **own, "notes": list(self.notes)}


def outcome(entries: Sequence[Entry]) -> Outcome:
    """One table of all the files. It fails if any of them did."""
    results = [entry.data() for entry in entries]
    problems = [entry.note(entry.problem) for entry in entries if entry.problem]
    lines = [_COLUMNS, *([result.get(column) for column in _COLUMNS] for result in results)]
    columns = ["File", "Result", "Order", "f0", "Bandwidth", "Topology", "rms error", "Notes"]
    table = Table(
        "Files",
        columns,
        [_row(entry) for entry in entries],
        "Each file's own report gives its notes.",
        lead=True,
        flagged=[k for k, entry in enumerate(entries) if entry.problem],
        links={
            k: f"{quote(os.fsencode(x.folder.name))}/report.html" for k, x in enumerate(entries) if x.folder
        },
    )
    advice = Finding(
        "files-failed",
        "{failed} of the {count} files did not pass; the notes say why.",
        failed=len(problems),
        count=len(entries),
    )
    return Outcome(
        f"Extractions of {len(entries)} files",
        {"results": results},
        checks=[Check("files that did not pass", len(problems), 0, "count", advice)],
        notes=[*problems, *(note for x in entries if not x.folder for note in as_findings(x.notes))],
        tables=[table, *_performance(entries)],
        plots=_overlays(entries),
        files={"summary.csv": csv_text(lines)},
        report="summary.html",
    )


def _performance(entries: Sequence[Entry]) -> list[Table]:
    """The data's own figures, with a row for each file."""
    read = {x.name: x.overview.tables[0].rows for x in entries if x.overview}
    figures = {name: {label: data for label, data, *_ in rows} for name, rows in read.items()}
    labels = list(dict.fromkeys(label for each in figures.values() for label in each))
    rows = [[name, *(each.get(label, "–") for label in labels)] for name, each in figures.items()]
    return [Table("Performance, as measured", ["File", *labels], rows, brief=False)] * bool(rows)


def _overlays(entries: Sequence[Entry]) -> list[Plot]:
    """For each S-parameter, the first few files' data on one plot. Those on other axes get their own."""
    groups: dict[tuple[str, str], list[Trace]] = {}
    shown = [(entry.name, entry.overview) for entry in entries if entry.overview]
    for k, (name, plot) in enumerate(shown[:_OVERLAID]):
        for trace in plot.traces:
            drawn = replace(trace, name=name, style="line" if k < COLOURS else "dashed", colour=k)
            groups.setdefault((trace.name, plot.x_label), []).append(drawn)
    note = f"The first {_OVERLAID} files." * (len(shown) > _OVERLAID)
    return [Plot(name, label, "Magnitude (dB)", group, note=note) for (name, label), group in groups.items()]


def _row(entry: Entry) -> list[str]:
    name, summary = entry.name, entry.summary
    status = entry.status if entry.status == "passed" else entry.status.upper()
    if not summary:
        return [name, status, *[""] * 6]
    band = (format_quantity(summary[key], "Hz") for key in ("f0_hz", "bw_hz"))
    return [
        name,
        status,
        str(summary["order"]),
        *band,
        summary["topology"],
        f"{summary['rms']:.2g}",
        str(len(entry.notes) or ""),
    ]
