"""The NanoVNA-H and H4, through their text shell: each command is echoed, and a prompt ends each reply."""

import re
import secrets
import time
from collections.abc import Sequence

import numpy as np

from synth.data.errors import refusal
from synth.instruments.dialogue import Dialogue
from synth.instruments.traces import Traces

_PROMPT = b"ch> "
_COLUMNS = 7  # The mask that asks for the frequency, S11 and S21, as the unit corrects them.
_PASSES = 3  # For each of a point's two readings, the most time that it may take, over the IF filter's.


class Shell(Dialogue):
    """A conversation with the shell."""

    def identify(self) -> str:
        # This is all that a V2 hears: any text would be taken for its binary commands.
        self.link.write("")
        if not (first := self.link.peek(self.link.timeout)):
            raise self.link.timed_out()
        if first == b"2" and not self.identity and self._stays_silent():
            reason = "its data are never corrected by its own calibration"
            raise self.unsupported("NanoVNA V2 or LiteVNA", reason)
        self.link.read(_PROMPT)
        self.synchronise()
        info = self.command("info")
        board = re.search(r"NanoVNA-H(?: ?4)?", " ".join(info))
        if not board:
            raise self.unsupported(" ".join(info[:1]))
        return f"{board[0]}, firmware {' '.join(self.command('version'))}"

    def _stays_silent(self) -> bool:
        """Whether no more follows. A shell may still be sending the end of an earlier reply."""
        self.link.read(b"2")
        return not self.link.peek(0.2)

    def synchronise(self) -> None:
        # A serial port keeps late replies. The shell repeats a word it does not know, which marks a place.
        mark, asked = f"mark{secrets.token_hex(3)}", self.link.asked
        self.link.write(mark)
        self.link.asked = asked
        deadline = time.monotonic() + self.link.timeout
        while f"{mark}?" not in self.link.read(_PROMPT):
            if time.monotonic() > deadline:
                raise self.link.timed_out()

    def command(self, text: str, extra: float = 0.0) -> list[str]:
        """The lines of a command's reply."""
        self.link.write(text)
        echo, *lines = self.link.read(_PROMPT, extra).strip().splitlines() or [""]
        if echo.strip() != text:
            raise self.link.bad_reply("does not start with its echo")
        return [line.strip() for line in lines if line.strip()]


def read(shell: Shell, channel: int, ports: Sequence[int]) -> Traces:
    """Scan once, over the user's own frequencies and number of points."""
    if channel != 1:
        raise shell.no_channel(channel)
    if max(ports) > 2:
        cause, advice = "a NanoVNA has no port {port}", "Leave out {arg.ports}."
        raise refusal("no-such-port", cause, advice, port=max(ports), path=shell.link.resource)
    # `scan` sets the number of points for good, so what is read here must be right.
    sweep = shell.command("sweep")
    if not re.fullmatch(r"\d+ \d+ [1-9]\d*", " ".join(sweep)) or sweep != shell.command("sweep"):
        raise shell.link.bad_reply("is not a start, a stop and a number of points")
    start, stop, points = map(int, sweep[0].split())
    if start >= stop:
        raise shell.not_over_frequency()
    calibrated = "cal'ed" in " ".join(shell.command("cal"))
    bandwidth = re.search(r"([1-9]\d*) ?Hz", " ".join(shell.command("bandwidth")))
    extra = 2 * _PASSES * points / int(bandwidth[1]) if bandwidth else 0.0

    shell.undo.append("resume")
    lines = shell.command(f"scan {start} {stop} {points} {_COLUMNS}", extra)
    if not lines or not lines[0][0].isdigit():
        cause, advice = "{identity} does not send the data of a scan", "Update it to 0.7.1 or later."
        raise refusal("old-firmware", cause, advice, identity=shell.identity, path=shell.link.resource)
    try:
        table = np.array([line.split() for line in lines], float).reshape(points, 5).T
    except ValueError:
        raise shell.link.bad_reply(f"is not {points} lines of five numbers") from None
    values = {(1, 1): table[1] + 1j * table[2], (2, 1): table[3] + 1j * table[4]}
    return Traces(table[0], values, calibrated)
