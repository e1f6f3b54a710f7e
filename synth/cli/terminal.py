"""What the terminal shows: outcomes on standard output, and progress on standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rich.table
from rich import box
from rich.console import Console

from exporters.page import Table
from exporters.text import one_line
from synth.cli.encoding import spelled
from synth.data.progress import Progress, silent
from synth.views.outcome import Outcome, checks_table

_TONES = {"passed": "bold green", "pending": "bold yellow", "failed": "bold red"}
_GAP = 2  # Characters between columns.


def show(outcome: Outcome, written: Sequence[Path], next_line: str) -> None:
    """Print the tables, then what should stay on the screen: notes, verdict, files and the next command."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(one_line(outcome.title), style="bold", soft_wrap=True)
    for table in [*outcome.tables, *([checks_table(outcome.checks)] if outcome.checks else [])]:
        if table.brief:
            _print_table(console, table)
    console.print()
    for note in outcome.notes:
        console.print(one_line(note), soft_wrap=True)
    if outcome.verdict:
        console.print(one_line(outcome.verdict), style=_TONES[outcome.tone], soft_wrap=True)
    if written:
        console.print(one_line(f"Wrote {_listing(written)}"), soft_wrap=True)
    if next_line:
        console.print(one_line(next_line), soft_wrap=True)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal. Call the result with (done, total or None)."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _listing(written: Sequence[Path]) -> str:
    """The files by folder; a crowded folder is only counted."""
    folders: dict[Path, list[str]] = {}
    for path in written:
        folders.setdefault(path.parent, []).append(path.name)
    return "; ".join(
        f"{', '.join(names) if len(names) < 12 else f'{len(names)} files'} in {folder}"
        for folder, names in folders.items()
    )


def _print_table(console: Console, table: Table) -> None:
    console.print(f"\n{one_line(table.title)}", style="bold")
    cells = [
        [spelled(one_line(cell), console.encoding) for cell in row] for row in (table.columns, *table.rows)
    ]
    widths = [max(map(len, column)) + _GAP for column in zip(*cells, strict=True)]
    for columns in _column_groups(widths, console.width):
        grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for k in columns:
            grid.add_column(cells[0][k], justify="right" if k else "left", overflow="fold")
        for row in cells[1:]:
            grid.add_row(*(row[k] for k in columns))
        console.print(grid)
    if table.note:
        console.print(one_line(table.note), style="dim")


def _column_groups(widths: list[int], room: int) -> list[list[int]]:
    """A table too wide for the terminal goes on below, with its first column again, so no digit is cut."""
    groups = [[0]]
    for k in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[i] for i in groups[-1]) + widths[k] - _GAP > room:
            groups.append([0])
        groups[-1].append(k)
    return groups
