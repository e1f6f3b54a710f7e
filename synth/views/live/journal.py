"""What a live session writes as it goes: the history, and the entered turns as a log for `calibrate`.

The history is only ever added to, and the log is replaced whole, so a kill at any moment leaves both
readable. A later session adds to the same history. It starts a log of its own, since screws may have moved.
"""

import os
from itertools import count
from pathlib import Path

from exporters.text import csv_row, csv_text
from synth.coupling.matrix import label
from synth.data.errors import InputError
from synth.data.findings import Finding
from synth.files.screw_log import MAX_SWEEPS
from synth.files.writing import write_files
from synth.tuning.turns import Setting, TurnRecord
from synth.views.live.guidance import Screw
from synth.views.live.session import COLUMNS, State
from synth.views.sweep import touchstone

_HEADER = csv_text([COLUMNS]).encode()


class Journal:
    """Keeps a `folder` up to date with a session that follows some `source`. With no folder it does nothing.

    `usable` counts the sweeps of the `log` that `calibrate` will read. What cannot be written is told in
    `notes`, and is tried again with the next change.
    """

    def __init__(self, folder: Path | None, source: Path) -> None:
        self._folder, self._source = folder, source
        self._number, self._unit, self._logged = 0, 0, ((), (), ())  # type: int, int, tuple[object, ...]
        self.history: Path | None = None
        self.log: Path | None = None
        self.usable = 0
        self.notes: tuple[Finding, ...] = ()
        self._gaps: tuple[Finding, ...] = ()

    def write(self, state: State, log: bool = True) -> None:
        """Write what is new in a state: in the history, and unless told otherwise in the `log`."""
        if self._folder is None:
            return
        failures = []
        for part in (self._write_history, self._write_log)[: 1 + log]:
            try:
                part(self._folder, state)
            except (OSError, InputError) as error:
                cause = "The history or the turns could not be saved ({error})."
                advice = "Make room, or close the program that has them open. Nothing is lost meanwhile."
                failures = [Finding("history-not-saved", cause, advice, error=str(error))]
        self.notes = (*failures, *self._gaps)

    def _write_history(self, folder: Path, state: State) -> None:
        if not state.rows or state.rows[-1].reading.number == self._number:
            return
        folder.mkdir(parents=True, exist_ok=True)
        names = (folder / ("history.csv" if k == 1 else f"history-{k}.csv") for k in count(1))
        self.history = self.history or next(filter(self._is_history, names))
        with self.history.open("a+b") as file:
            lines = csv_text(row.cells for row in state.rows if row.reading.number > self._number).encode()
            if file.tell():  # A power cut may have left half a line.
                file.seek(-1, os.SEEK_END)
                file.write(b"\n" * (file.read(1) != b"\n") + lines)
            else:
                file.write(_HEADER + lines)
        self._number = state.rows[-1].reading.number

    def _is_history(self, path: Path) -> bool:
        """Whether rows may be added at a path. A file with other columns is left as it is."""
        if not os.path.lexists(path):
            return True
        if not path.is_file() or path.resolve() == self._source.resolve():
            return False
        with path.open("rb") as file:
            return file.readline().strip() in (_HEADER.strip(), b"")

    def _write_log(self, folder: Path, state: State) -> None:
        record = state.turns
        if state.unit != self._unit:
            self._unit, self._logged, self.log, self.usable, self._gaps = (
                state.unit,
                ((), (), ()),
                None,
                0,
                (),
            )
        now = record.turned, record.waiting, record.moves if record.turned else ()
        if all(x is y for x, y in zip(now, self._logged, strict=True)):
            return
        if self.log is None:
            folder.mkdir(parents=True, exist_ok=True)
            place = next(x for k in count(1) if not os.path.lexists(x := folder / f"turns-{k}"))
            place.mkdir()
            self.log = place / "screws.csv"
        text, settings, usable, gaps = screw_log(record, state.screws)
        missing = {_file(x): x.sweep for x in settings if not (self.log.parent / _file(x)).exists()}
        write_files(
            self.log.parent, {name: touchstone(x) for name, x in missing.items()} | {self.log.name: text}
        )
        cause = "The log of turns leaves out {screws}, which also moved with no turn entered."
        self._gaps = (Finding("turns-not-entered", cause, screws=gaps),) if gaps else ()
        self._logged, self.usable = now, usable


def screw_log(record: TurnRecord, screws: tuple[Screw, ...]) -> tuple[str, list[Setting], int, list[str]]:
    """The log's text, the settings that it names, how many `calibrate` can use, and the screws that it can't.

    A position is the sum of the turns so far. Rows that would mislead a calibration are kept as comments:
    those of coarse tuning, and those that were swept in the middle of a turn. A screw that also moved with no
    turn entered has a heading that `calibrate` passes over.
    """
    ends = {x.number: x for turn in record.turned for x in (turn.before, turn.after)}
    settings = [ends[number] for number in sorted(ends)]
    spans = [(turn.before.number, turn.after.number) for turn in record.turned]
    good = [x.number for x in settings if not (x.coarse or any(a < x.number < b for a, b in spans))]
    good, used = good[-MAX_SWEEPS:], sorted({turn.screw for turn in record.turned})
    gaps = {k for number, k in record.unentered if k in used and good and good[0] < number <= good[-1]}
    lines = [csv_row(["file", *(_heading(screws[k], k in gaps) for k in used)])]
    for x in settings:
        made = [turn for turn in record.turned if turn.after.number <= x.number]
        positions = (round(sum((turn.turns for turn in made if turn.screw == k), 0.0), 6) for k in used)
        lines.append("# " * (x.number not in good) + csv_row([_file(x), *positions]))
    lines += [f"# Entered since: {screws[x.screw].label} by {x.turns:+g} turns" for x in record.waiting]
    usable = len(good) * (len(gaps) < len(used) and not screws[0].port)
    return "".join(f"{line}\n" for line in lines), settings, usable, [screws[k].label for k in sorted(gaps)]


def _heading(screw: Screw, incomplete: bool) -> str:
    name = screw.label if screw.is_resonator or screw.port else f"K{screw.label}"
    return (
        f"{name} (incomplete)" if incomplete else f"{name}:{label(screw.entry, screw.target.order)} (turns)"
    )


def _file(setting: Setting) -> str:
    return f"sweep{setting.number:05}.s{setting.sweep.ports}p"
