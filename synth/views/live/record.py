"""What a session leaves behind."""

from dataclasses import replace

from exporters.text import csv_text
from synth.views import tuning
from synth.views.live.session import Reading
from synth.views.live.watching import Watch
from synth.views.outcome import Outcome

_COLUMNS = ("number", "file", "saved", "return_loss_db", "advice")


def line(reading: Reading) -> str:
    """One sweep, for the terminal."""
    return f"{reading.number}. {reading.file}: {reading.return_loss:.1f} dB. {reading.advice}."


def outcome(session: Watch) -> Outcome:
    """The last good sweep's advice, with history.csv."""
    stale = [f"The newest file gave no result. {session.problem}"] if session.problem else []
    rows = [
        (x.number, x.file, x.saved.isoformat(timespec="seconds"), x.return_loss, x.advice)
        for x in session.history
    ]
    summary = {"stale": bool(stale), "history": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}
    if session.latest is None:
        return Outcome("No sweep was tuned.", summary, notes=stale, report=None)
    last = tuning.outcome(session.latest)
    return replace(
        last,
        summary={**last.summary, **summary},
        notes=[*last.notes, *stale],
        tables=[replace(table, brief=False) for table in last.tables],
        files={**last.files, "history.csv": csv_text([_COLUMNS, *rows])},
    )
