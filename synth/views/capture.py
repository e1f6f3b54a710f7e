"""How a sweep from an analyser is shown and saved."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from synth.data.errors import refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.sweep import Sweep
from synth.instruments import Analyser
from synth.views.outcome import Outcome
from synth.views.sweep import tables, touchstone


@contextmanager
def new_file(folder: Path, ports: int) -> Iterator[Path]:
    """The path of the next capture in a folder, which no other run can take meanwhile."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        found = (re.fullmatch(r"capture-(\d+)\.s\d+p", path.name, re.IGNORECASE) for path in folder.iterdir())
        for number in count(max((int(each[1]) for each in found if each), default=0) + 1):
            path = folder / f"capture-{number:03}.s{ports}p"
            claim = folder / f".{path.stem}.claim"  # Hidden, so that `watch` never sees an empty sweep.
            with suppress(FileExistsError):
                claim.touch(exist_ok=False)
                if not path.exists():
                    break
                claim.unlink()
    except OSError as error:
        cause, advice = "cannot write here ({reason})", "Choose another output folder."
        raise refusal("cannot-write", cause, advice, reason=error.strerror, path=folder) from None
    try:
        yield path
    finally:
        claim.unlink(missing_ok=True)


def outcome(analyser: Analyser, sweep: Sweep, path: Path) -> Outcome:
    """The analyser's last sweep as the Touchstone file at `path`, and the command to try on it."""
    notes, record = as_findings(sweep.notes), analyser.record
    (table,) = tables(replace(sweep, source="Sweep", notes=()))
    rows = [*table.rows, ["Calibration", str(record["calibration"])], ["Averages", str(record["averages"])]]
    # The file numbers its ports from 1, whichever they were on the analyser.
    cure = Call("extract" if sweep.ports == 2 else "fit", ports=None).on(path)
    span = {"points": len(sweep.frequency), "start_hz": sweep.frequency[0], "stop_hz": sweep.frequency[-1]}
    return Outcome(
        f"A sweep from {analyser.identity}",
        {**record, **span},
        notes=[*notes, Finding("captured", "{name} is ready to use.", "", cure, name=path.name)],
        tables=[replace(table, rows=rows)],
        files={path.name: touchstone(replace(sweep, notes=tuple(analyser.comments())))},
        report=None,
    )
