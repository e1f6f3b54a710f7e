"""How the extractions of several files are summed up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exporters.page import Table
from exporters.text import csv_text
from synth.data.check import Check
from synth.data.wording import format_quantity
from synth.views.outcome import Outcome

_COLUMNS = ("file", "status", "order", "f0_hz", "bw_hz", "topology", "rms", "solutions", "folder", "message")


@dataclass(frozen=True)
class Entry:
    """One file's line: "passed", "failed" or "refused", why if it did not pass, and its own JSON summary."""

    file: Path
    status: str
    message: str = ""
    folder: Path | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, file: Path, folder: Path, outcome: Outcome) -> "Entry":
        """The line of a file that gave a matrix."""
        status, message = ("passed", "") if outcome.passed else ("failed", outcome.verdict)
        return cls(file, status, message, folder, outcome.summary, outcome.notes)

    def data(self) -> dict[str, Any]:
        """The line, for JSON and CSV."""
        folder = self.folder and str(self.folder)
        own = {"file": str(self.file), "status": self.status, "folder": folder, "message": self.message}
        return {**self.summary, **own, "notes": list(self.notes)}


def outcome(entries: Sequence[Entry]) -> Outcome:
    """One table of all the files. It fails if any of them did."""
    results, bad = (
        [entry.data() for entry in entries],
        [entry for entry in entries if entry.status != "passed"],
    )
    lines = [_COLUMNS, *([result.get(column) for column in _COLUMNS] for result in results)]
    columns = ["File", "Result", "Order", "f0", "Bandwidth", "Topology", "rms", "Notes"]
    table = Table(
        "Files", columns, [_row(entry) for entry in entries], "Each file's own report gives its notes."
    )
    return Outcome(
        f"Extractions of {len(entries)} files",
        {"results": results},
        checks=[Check("files that did not pass", len(bad), 0, "count", "Each is named above.")],
        notes=[
            entry.message if entry.status == "refused" else f"{entry.file}: {entry.message}" for entry in bad
        ],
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
