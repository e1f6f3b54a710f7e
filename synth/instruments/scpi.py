"""A conversation in SCPI, and the steps that the bench analysers share.

Replies are ASCII, which every family has on every interface, and which has no byte order. `*IDN?` marks a
place in the stream of replies: no other query has that answer, so all that comes before it is late.
"""

import re
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import InstrumentError
from synth.data.findings import Finding
from synth.instruments.dialogue import Dialogue
from synth.instruments.link import Link

PROBE_SECONDS = 0.5  # After this silence, the instrument is asked whether it means to answer at all.
_POLL_SECONDS = 0.005
_QUEUE = 100  # The longest error queue.
_UNDEFINED_HEADER = re.compile(r"-11[03]\b")
_INIT_IGNORED = "-213"  # The channel was already waiting for its trigger.
_PASSES = 3  # For each driven port, the most time that a sweep may take, over the time stated for it.
_IDENTITY = re.compile(r"(?!S\d+,)[A-Za-z][^,]*(,[^,]*){3}")
_WORDS = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}


class Scpi(Dialogue):
    """Queries, and changes that are put back. `notes` gathers what the present sweep had to assume."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.has_error_queue = True
        self.notes: list[Finding] = []
        self._known: dict[str, bool] = {}

    def identify(self) -> str:
        self.link.write("*IDN?")
        deadline = time.monotonic() + self.link.timeout
        while True:
            line = self.link.read().strip()
            if self.identity and line.endswith(self.identity):
                return self.identity
            if line and (not self.identity or _IDENTITY.fullmatch(line)):
                return line
            if time.monotonic() > deadline:
                raise self.link.timed_out()

    def synchronise(self) -> list[str]:
        asked, late = self.link.asked, []
        self.link.write("*IDN?")
        self.link.asked = asked
        deadline = time.monotonic() + self.link.timeout
        # A reply that was cut short has no line end, so the identity may follow it on the same line.
        while not (line := self.link.read().strip()).endswith(self.identity):
            late.append(line)
            if time.monotonic() > deadline:
                raise self.link.timed_out()
        if line != self.identity:
            late += ["", line]
        return late

    def restore(self) -> None:
        super().restore()
        self.complaints = self.errors()

    def query(self, command: str, extra: float = 0.0) -> str:
        """The reply to a query that the instrument must know."""
        self.link.write(command)
        return self._reply(extra)

    def ask(self, command: str) -> str | None:
        """The reply to a query that some models or firmware lack, or else None. Such a one is asked once."""
        if command in self._known:
            return self.query(command) if self._known[command] else None
        reply = self._probe(command)
        if reply is None:
            self.errors()
        self._known[command] = reply is not None
        return reply

    def ask_for_data(self, command: str) -> str | None:
        """The reply, or None if the instrument reports an error in its place."""
        if not self._known.get(command, True):
            return None
        reply = self._probe(command)
        if reply is None:
            if not (errors := self.errors()):
                self.link.asked = command
                raise self.link.bad_reply("never came")
            self._known[command] = not _UNDEFINED_HEADER.match(errors[0])
        return reply

    def _probe(self, command: str) -> str | None:
        self.link.write(command)
        # Where replies are messages, the next query discards one that is still to come, so wait longer.
        if self.link.peek(PROBE_SECONDS if self.link.is_stream else self.link.timeout / 2):
            reply = self._reply()
        elif len(late := self.synchronise()) > 1:
            raise self.link.bad_reply("is cut short")
        else:
            reply = late[0] if late else "ERROR"
        return None if reply == "ERROR" else reply

    def _reply(self, extra: float = 0.0) -> str:
        line = self.link.read(extra=extra).strip()
        for _ in range(_QUEUE):
            if line != self.identity:  # Else it answers an earlier `synchronise` that timed out.
                break
            line = self.link.read(extra=extra).strip()
        return line

    def numbers(self, reply: str, count: int | None = None) -> Array:
        """The numbers in the reply to the last query, which must be `count` if that is given."""
        try:
            values = np.array(reply.split(","), float)
        except ValueError:
            raise self.link.bad_reply(f"is cut short, or is not numbers: {reply[-30:]!r}") from None
        if not np.isfinite(values).all():
            raise self.link.bad_reply("holds values that are not numbers")
        if count not in (None, len(values)):
            raise self.link.bad_reply(f"has {len(values)} numbers in place of {count}")
        return values

    def number(self, command: str) -> float | None:
        """The number or the switch that `ask` gives."""
        reply = self.ask(command)
        return None if reply is None else float(self.numbers(word(reply))[0])

    def change(self, header: str, value: str, *, was: str | None = None) -> None:
        """Give a setting a value until `restore`. `was` is its present value, if that has been asked."""
        was = self.query(f"{header}?") if was is None else was
        if not re.fullmatch(r"[\w+.-]+(, ?[\w+.-]+)?", was):
            raise self.link.bad_reply(f"is no value to go back to: {was[:30]!r}")
        if word(was) != word(value):
            self.undo.append(f"{header} {was}")
            self.link.write(f"{header} {value}")

    def expect(self, header: str, value: str) -> None:
        """Make sure that a setting which holds the sweep still has its value."""
        if word(self.query(f"{header}?")) != word(value):
            raise self.disturbed()

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while self.has_error_queue and len(found) < _QUEUE:
            reply = self.query("SYST:ERR?")
            if not self.numbers(reply.partition(",")[0])[0]:
                break
            found.append(reply)
        return found

    def check(self) -> None:
        """Make sure that every command was taken, since a refused trigger leaves an old sweep to be read."""
        if errors := [error for error in self.errors() if not error.startswith(_INIT_IGNORED)]:
            raise refused(self.link, errors)

    def poll(self, done: Callable[[], bool], extra: float) -> None:
        """Wait for the end of a sweep that may take `extra` seconds more than the time-out."""
        start = time.monotonic()
        while not done():
            passed = time.monotonic() - start
            if passed > self.link.timeout + extra:
                raise self.link.timed_out(extra)
            self.link.sleep(_POLL_SECONDS + min(passed / 50, 0.2))

    def complete(self, least: float = 0.0, extra: float = 0.0) -> None:
        """Wait for the end of a sweep that takes at least `least` seconds.

        While `*OPC?` waits, an instrument takes no other command, so it is not sent any sooner than that.
        """
        self.link.sleep(least)
        if word(self.query("*OPC?", extra)) != "1":
            raise self.link.bad_reply("is not 1")

    def begin(self, channel: int, ports: int) -> tuple[int, float, float]:
        """Check a channel's sweep. Give the sweeps in its average, and the least and most seconds for one."""
        if word(self.ask(f"SENS{channel}:SWE:TYPE?") or "") in ("POW", "CW", "POI", "PHA", "PUL"):
            raise self.not_over_frequency()
        averaging = self.number(f"SENS{channel}:AVER?")
        count = self.number(f"SENS{channel}:AVER:COUN?") if averaging else averaging
        if count is None:
            cause = "The analyser did not say whether it averages. If it does, earlier sweeps are mixed in."
            self.notes.append(Finding("averaging-unknown", cause))
        seconds = max(self.number(f"SENS{channel}:SWE:TIME?") or 0.0, 0.0)
        return max(int(count or 1), 1), seconds, seconds * _PASSES * max(ports, 2)

    def impedance(self, command: str = "SENS:CORR:IMP:INP:MAGN?") -> complex:
        """A reference impedance in ohms, from a reply of one number, or of its real and imaginary parts."""
        with suppress(ValueError, TypeError):
            ohms = complex(*map(float, (self.ask(command) or "").split(",")))
            if 0 < ohms.real < np.inf:
                return ohms
        note = Finding("impedance-assumed", "The analyser did not give its reference impedance: took 50 Ω.")
        self.notes += [note] * (note not in self.notes)
        return 50.0


def word(reply: str) -> str:
    """A setting's value, spelled so that two can be compared.

    >>> word("ASC,+0") == word("ascii"), word("+1") == word("ON"), word("+1.60E+001") == word("16")
    (True, True, True)
    """
    first = unquoted(reply).partition(",")[0].strip().upper()
    try:
        return f"{float(first):.12g}"
    except ValueError:
        return _WORDS.get(first, first[:3])


def unquoted(reply: str) -> str:
    """A string reply's text."""
    return reply.strip("'\" ")


def refused(link: Link, errors: list[str]) -> InstrumentError:
    """The error for commands that the instrument did not take."""
    cause = "the analyser refused a command: {errors}"
    advice = "Check that it has the {arg.channel} and the {arg.ports} that were asked for."
    return link.fault(Finding("instrument-refused", cause, advice, errors=[x[:200] for x in errors[:3]]))
