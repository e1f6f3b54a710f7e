"""A conversation in SCPI, and the steps that the bench analysers share.

Replies are ASCII, which every family has on every interface, and which has no byte order. `*IDN?` marks a
place in the stream of replies: no other query has that answer, so all that comes before it is late.
"""

import re
import time
from collections.abc import Callable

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
_MARGIN = 3  # The most time that a sweep may take, over the time that it should.
_SLOW_SECONDS = 0.5
_IDENTITY = re.compile(r"(?!S\d+,)[A-Za-z][^,]*(,[^,]*){3}")
_WORDS = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}


class Scpi(Dialogue):
    """Queries, and changes that are put back. `notes` gathers what the present sweep had to assume."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.has_error_queue = True
        self.notes: list[Finding] = []
        self._known: dict[str, bool] = {}
        self._silent: set[str] = set()
        self._replies: dict[str, str] = {}
        self._marks = 0  # The replies to `*IDN?` that are still to come.

    def identify(self) -> str:
        self._marks = 0
        self.link.write("*IDN?")
        deadline = time.monotonic() + self.link.timeout
        while not (self._is_identity(line := self.link.read().strip()) or (line and not self.identity)):
            if time.monotonic() > deadline:
                raise self.link.timed_out()
        self._check_device(line)
        return self.identity if self.identity and line.endswith(self.identity) else line

    def synchronise(self) -> list[str]:
        asked, late = self.link.asked, []
        self._marks += 1
        self.link.write("*IDN?")
        self.link.asked = asked
        deadline = time.monotonic() + self.link.timeout
        while self._marks:
            self._check_device(line := self.link.read().strip())
            if line.endswith(self.identity):
                self._marks -= 1
                late += [] if line == self.identity else [line, ""]
            elif time.monotonic() > deadline:
                raise self.link.timed_out()
            else:
                late.append(line)
        return late

    def _is_identity(self, line: str) -> bool:
        # A reply that was cut short has no line end, so the identity may follow it on the same line.
        return bool(_IDENTITY.fullmatch(line) or (self.identity and line.endswith(self.identity)))

    def _check_device(self, line: str) -> None:
        """A program that serves a USB analyser answers even without one, and keeps its old traces."""
        if _IDENTITY.fullmatch(line) and "NOT CONNECTED" in line.upper():
            cause, advice = "the program has no analyser connected", "Connect it in that program."
            raise self.link.fault(Finding("instrument-unreachable", cause, advice))

    def restore(self) -> None:
        super().restore()
        self.complaints = self.errors()

    def query(self, command: str, extra: float = 0.0) -> str:
        """The reply to a query that the instrument must know."""
        self.link.write(command)
        return self._reply(extra)

    def steady(self, command: str) -> str:
        """A reply that has come twice running. Nothing in a short one would show that it was spoilt."""
        for _ in range(3):
            before, self._replies[command] = self._replies.get(command), self.query(command)
            if before == self._replies[command]:
                return self._replies[command]
        raise self.link.bad_reply("keeps changing")

    def ask(self, command: str) -> str | None:
        """The `steady` reply to a query that some models or firmware lack, or else None."""
        if command not in self._known:
            # Each unknown query costs a wait, so it is soon given up. But one silence may be a lost reply.
            if (reply := self._probe(command)) is not None:
                self._known[command], self._replies[command] = True, reply
            elif self.errors() or command in self._silent:
                self._known[command] = False
            self._silent.add(command)
        return self.steady(command) if self._known.get(command) else None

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
            if line != self.identity:  # A gateway may keep one from an earlier connection.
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
        """The number that `ask` gives."""
        reply = self.ask(command)
        return None if reply is None else float(self.numbers(word(reply))[0])

    def switch(self, command: str) -> bool | None:
        """Whether something is on, if the instrument says."""
        state = self.number(command)
        return None if state is None else bool(state)

    def pairs(self, reply: str, count: int | None = None) -> Array:
        """The complex numbers in the reply to the last query, which has their two parts in turn."""
        numbers = self.numbers(reply, count and 2 * count)
        if len(numbers) % 2:
            raise self.link.bad_reply("is cut short")
        return numbers.view(complex)

    def setting(self, header: str) -> str:
        """A value to go back to."""
        value = self.steady(f"{header}?")
        if not re.fullmatch(r"[\w+.-]+(, ?[\w+.-]+)?", value):
            raise self.link.bad_reply(f"is not a setting that could be restored: {value[:30]!r}")
        return value

    def change(self, header: str, value: str) -> None:
        """Give a setting a value until `restore`."""
        if word(was := self.setting(header)) != word(value):
            self.undo.append(f"{header} {was}")
            self.link.write(f"{header} {value}")

    def change_if_known(self, header: str, value: str) -> bool:
        """Change a setting that some models lack, and say whether this one has it."""
        if known := self.ask(f"{header}?") is not None:
            self.change(header, value)
        return known

    def expect(self, header: str, value: str) -> None:
        """Make sure that a setting which holds the sweep still has its value."""
        if word(self.query(f"{header}?")) != word(value):
            raise self.disturbed()

    def errors(self) -> list[str]:
        """Empty the error queue. Errors from −400 down only say that a reply was not read in its turn."""
        found: list[str] = []
        for _ in range(_QUEUE * self.has_error_queue):
            reply = self.query("SYST:ERR?")
            if not (code := self.numbers(reply.partition(",")[0])[0]):
                break
            if not -500 < code <= -400:
                found.append(reply)
        return found

    def check(self) -> None:
        """Make sure that every command was taken, since a refused trigger leaves an old sweep to be read."""
        if errors := [error for error in self.errors() if not error.startswith(_INIT_IGNORED)]:
            raise refused(self.link, errors)

    def poll(self, done: Callable[[], bool], seconds: float) -> None:
        """Wait for the end of a sweep that should take so many seconds."""
        start, extra = time.monotonic(), _MARGIN * seconds
        while not done():
            passed = time.monotonic() - start
            if passed > self.link.timeout + extra:
                raise self.link.timed_out(extra)
            self.link.sleep(_POLL_SECONDS + min(passed / 50, 0.2))

    def complete(self, seconds: float) -> None:
        """Wait for the end of a sweep that should take so many seconds, and `check` that it was started.

        While `*OPC?` waits, an instrument takes no other command, and could not be put back after Ctrl-C. So
        a slow sweep is first followed in the status register, which `*OPC` marks at the end.
        """
        extra = _MARGIN * seconds
        if seconds > _SLOW_SECONDS and self._known.get("*ESR?"):
            deadline = time.monotonic() + extra
            self.query("*ESR?", extra)  # Reading clears it.
            self.link.write("*OPC")
            self.poll(
                lambda: (
                    int(self.numbers(self.query("*ESR?", extra))[0]) % 2 == 1 or time.monotonic() > deadline
                ),
                seconds,
            )
        if word(self.query("*OPC?", extra)) != "1":
            raise self.link.bad_reply("is not 1")
        self.check()

    def begin(self, channel: int, ports: int) -> tuple[int, float]:
        """Check a channel's sweep. Give the sweeps in its average, and the seconds that one should take."""
        if word(self.ask(f"SENS{channel}:SWE:TYPE?") or "") in ("POW", "CW", "POI", "PHA", "PUL"):
            raise self.not_over_frequency()
        averaging = self.number(f"SENS{channel}:AVER?")
        count = self.number(f"SENS{channel}:AVER:COUN?") if averaging else averaging
        if count is None:
            cause = "The analyser did not say whether it averages. If it does, earlier sweeps are mixed in."
            self.notes.append(Finding("averaging-unknown", cause))
        seconds = max(self.number(f"SENS{channel}:SWE:TIME?") or 0.0, 0.0) * max(ports, 2)  # One pass a port.
        if seconds:
            self.ask("*ESR?")
        return max(int(count or 1), 1), seconds

    def impedance(self, command: str = "SENS:CORR:IMP:INP:MAGN?") -> complex:
        """A reference impedance in ohms, from a reply of one number, or of its real and imaginary parts."""
        reply = self.ask(command)
        ohms = complex(*self.numbers(reply)[:2]) if reply else 0
        if ohms.real > 0:
            return ohms
        cause = "The analyser did not give its reference impedance, so 50 Ω is assumed."
        note = Finding("impedance-assumed", cause)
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
