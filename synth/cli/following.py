"""What the commands with a live page share: their flags, their running commentary, and their end."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exporters.text import one_line
from synth.data.errors import SynthError, refusal
from synth.data.findings import Call, Finding
from synth.files.notes import collected

if TYPE_CHECKING:
    from synth.views.live import Watch

HttpPort = Annotated[
    int, typer.Option("--http-port", help="The TCP port of the live page; 0 takes any free one.")
]
HttpAddress = Annotated[
    str | None,
    typer.Option(
        "--http-address",
        metavar="IP",
        help="Serve the page at this IP address of the computer, so that a tablet can reach it. Its URL "
        "then holds an access token. By default only this computer can open it.",
    ),
]
Sweeps = Annotated[
    int | None,
    typer.Option(
        "--sweeps", min=1, help="Stop after this many usable sweeps. By default it runs until Ctrl-C."
    ),
]

_TICK_SECONDS = 0.2  # How soon a problem is printed, and a signal is acted on.
_ENDINGS = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"


def check_writable(out: Path) -> None:
    """Refuse at once a folder that would lose the history."""
    nearest = next(place for place in (out, *out.parents) if os.path.lexists(place))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise refusal("cannot-write", "cannot write here", "Choose another folder with -o.", path=out)


def follow(
    session: "Watch",
    sweeps: int | None,
    out: Path,
    as_json: bool,
    inputs: Iterable[Path | None],
    **target: Any,
) -> None:
    """Narrate a session until it has had so many sweeps or is stopped, close it, and deliver its outcome.

    `target` holds the arguments with which `calibrate` should read its log.
    """
    from synth.cli.delivery import deliver
    from synth.tuning.calibration import MIN_SWEEPS
    from synth.views.live.session import outcome

    journal, notes = session._journal, []
    with _signals() as received:
        try:
            for note in collected():  # Those on the target matter before a screw is turned.
                _say(note)
            _say(f"Open {session.url} in a browser. Ctrl-C stops.")
            _narrate(session, sweeps or sys.maxsize, received)
        finally:
            try:
                session.close()
            except SynthError as error:
                notes.append(error.finding)
                _say(f"synth: {error}")
    if journal.log and journal.usable >= MIN_SWEEPS:
        cause, advice = "The turns that were entered are logged in {log}.", "To learn the screws, run {cure}."
        cure = Call("calibrate", **target).on(journal.log)
        notes.append(Finding("turns-logged", cause, advice, cure, log=str(journal.log)))
    written = [path for path in (journal.history, journal.log) if path]
    deliver(outcome(session._state, [*notes, *journal.notes]), out, as_json, inputs=inputs, written=written)


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Only note the signals that end a program, so that none can cut short the restoring of an analyser."""
    received: list[int] = []
    before = {}
    with suppress(ValueError):  # Only the main thread may do this.
        for number in (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)):
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                before[number] = signal.signal(number, lambda each, _: received.append(each))
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _narrate(session: "Watch", sweeps: int, received: list[int]) -> None:
    """Print each line of the history, and each problem that lasts, on standard error."""
    count, printed, told, warned = 0, 0, "", set[str]()
    while count < sweeps and not received and not session._stop.is_set():
        came, state = session.wait(count + 1, timeout=_TICK_SECONDS), session._state
        count = state.count
        for row in (row for row in state.rows if row.reading.number > printed):
            printed, reading = row.reading.number, row.reading
            subject = (row.moved or "Sweep") if session._live else reading.file
            _say(f"{printed}. {subject}: {reading.return_loss:.1f} dB. {row.instruction}.")
        for note in state.shown.sweep.notes if session._live and state.shown else ():
            if note not in warned:
                warned.add(note)
                _say(note)
        if came:
            told = ""
        elif session.problem not in ("", told):
            told = session.problem
            _say(f"Stale: {told}")


def _say(line: str) -> None:
    with suppress(OSError):  # The terminal may have been closed.
        print(one_line(line), file=sys.stderr, flush=True)
