"""How the extractions of several files are summed up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exporters.page import Table
from exporters.text import csv_text
from synth.data.check import Check
from synth.data.errors import InputError, SynthError
from synth.data.findings import Finding
from synth.data.wording import format_quantity
from synth.views.outcome import Outcome

_COLUMNS = ("file", "status", "order", "f0_hz", "bw_hz", "topology", "rms", "solutions", "folder", "message")


@dataclass(frozen=True)
class Entry:
    """One file's line: "passed", "failed" or "refused", why if it did not pass, and its own JSON summary."""

    file: Path
    status: str
    problem: Finding | None = None
    folder: Path | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, file: Path, folder: Path, outcome: Outcome) -> "Entry":
        """The line of a file that gave a matrix."""
        if outcome.passed:
            return cls(file, "passed", None, folder, outcome.summary, outcome.notes)
        cures = (cure for finding in outcome.findings for cure in finding.cures)
        problem = Finding("file-failed", "{verdict}", "", *cures, verdict=outcome.verdict)
        return cls(file, "failed", problem, folder, outcome.summary, outcome.notes)

    @classmethod
    def of_error(cls, file: Path, error: SynthError) -> "Entry":
        """The line of a file that gave none."""
        return cls(file, "refused" if isinstance(error, InputError) else "failed", error.finding)

    def note(self, problem: Finding) -> Finding:
        """The file's problem as a note on the batch: it names the file, and its cures take that alone."""
        named = problem.about("" if self.status == "refused" else str(self.file), path=str(self.file))
        return named.with_cures(*(cure.on(self.file) for cure in problem.cures))

    def data(self) -> dict[str, Any]:
        """The line, for JSON and CSV."""
        folder = self.folder and str(self.folder)
        own = {"file": str(self.file), "status": self.status, "folder": folder, "message": self.problem or ""}
        return {**self.summary, **own, "notes": list(self.notes)}


def outcome(entries: Sequence[Entry]) -> Outcome:
    """One table of all the files. It fails if any of them did."""
    results = [entry.data() for entry in entries]
    problems = [entry.note(entry.problem) for entry in entries if entry.problem]
    lines = [_COLUMNS, *([result.get(column) for column in _COLUMNS] for result in results)]
    columns = ["File", "Result", "Order", "f0", "Bandwidth", "Topology", "rms", "Notes"]
    table = Table(
        "Files", columns, [_row(entry) for entry in entries], "Each file's own report gives its notes."
    )
    advice = Finding("files-failed", "Each is named above.")
    return Outcome(
        f"Extractions of {len(entries)} files",
        {"results": results},
        checks=[Check("files that did not pass", len(problems), 0, "count", advice)],
        notes=problems,
        tables=[table],
        files={"summary.csv": csv_text(lines)},
        report="summary.html",
    )


def _row(entry: Entry) -> list[str]:
    name, summary = (entry.folder or entry.file).name, entry.summary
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
