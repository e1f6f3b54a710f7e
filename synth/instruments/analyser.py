"""An analyser that gives one whole sweep at a time, and is in its user's own state between them."""

import math
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from numbers import Integral, Real
from typing import Self

from synth.data.errors import InstrumentError, refusal
from synth.data.findings import Finding, as_findings
from synth.data.sweep import Sweep, warning_comment
from synth.instruments import ena, librevna, nanovna, pna, znb
from synth.instruments.dialogue import Dialogue
from synth.instruments.link import Link
from synth.instruments.scpi import Scpi, refused
from synth.instruments.traces import Traces

DEFAULT_TIMEOUT = 10.0
GRACE_SECONDS = 1.0  # The wait for each reply while the set-up is put back after a fault.
_FAMILIES = (pna, ena, znb, librevna)


class Analyser:
    """An open analyser; see `connect`.

    `identity` is what it calls itself. `record` describes its last sweep, as `comments()` does in words.
    """

    def __init__(
        self, resource: str, channel: int, ports: Sequence[int], timeout: float, stop: threading.Event
    ) -> None:
        self.resource, self.channel, self.ports = resource, channel, tuple(ports)
        self.record: dict[str, object] = {}
        self._notes: Sequence[Finding] = ()
        self._closed, self._busy = threading.Event(), threading.RLock()
        self._link = Link(resource, timeout, lambda: stop.is_set() or self._closed.is_set())
        self._dialogue, self._read = self._recognise()
        self.identity = self._dialogue.identity

    def _recognise(self) -> tuple[Dialogue, Callable[[int, Sequence[int]], Traces]]:
        if self._link.is_serial:
            shell = nanovna.Shell(self._link)
            shell.open()
            return shell, partial(nanovna.read, shell)
        scpi = Scpi(self._link)
        scpi.open()
        for family in _FAMILIES:
            if family.IDENTITY.match(scpi.identity):
                scpi.has_error_queue = family is not librevna
                return scpi, partial(_read_scpi, scpi, family.read)
        self._link.close()
        spectrum = re.match(r"Siglent[^,]*, *SVA", scpi.identity, re.IGNORECASE)
        raise scpi.unsupported(scpi.identity, "it sends only the displayed traces" if spectrum else "")

    def sweep(self) -> Sweep:
        """Take a new sweep, or a whole average. Its `notes` hold the warnings.

        After an `InstrumentError`, the next call connects again. An `InputError` means that the analyser's
        set-up cannot be used until its user changes it.
        """
        with self._busy:
            self._link.check_not_stopped()
            try:
                if not self._link.is_open:
                    self._dialogue.open()
                if self._dialogue.undo:
                    self._dialogue.restore()
                traces = self._read(self.channel, self.ports)
                ended = datetime.now().astimezone()
                self._dialogue.restore()
            except BaseException as error:
                self._recover(min(GRACE_SECONDS, self._link.timeout))
                silent = isinstance(error, InstrumentError) and error.finding.code == "instrument-timeout"
                if silent and self._dialogue.complaints:  # A query that is refused gets no reply.
                    raise refused(self._link, self._dialogue.complaints) from None
                raise
            sweep = traces.to_sweep(self.ports, self._dialogue)
            self.record = {
                "instrument": self.identity,
                "resource": self.resource,
                "time": ended.isoformat(timespec="seconds"),
                "channel": self.channel,
                "ports": list(self.ports),
                "calibration": traces.calibration,
                "averages": traces.averages,
            }
            if errors := self._dialogue.complaints:
                cause = "The analyser reported {errors} while its settings were being restored."
                note = Finding("restore-refused", cause, "Check its trigger.", errors=errors[:3])
                sweep = replace(sweep, notes=(*sweep.notes, note))
            self._notes = as_findings(sweep.notes)
            return sweep

    def comments(self) -> list[str]:
        """For a Touchstone file: where the last sweep came from, and what to doubt in it."""
        facts = [f"{name.capitalize()}: {str(value).strip('[]')}" for name, value in self.record.items()]
        # The zeros show a reader what was not measured, so that note need not come back as a warning.
        return [*facts, *(x.cause if x.code == "not-measured" else warning_comment(x) for x in self._notes)]

    def close(self) -> None:
        """Disconnect. Another thread may call this to end a `sweep`.

        Raises `InstrumentError` if the set-up could not be put back. The message lists what is left to do.
        """
        self._closed.set()
        with self._busy:
            try:
                if self._dialogue.undo:
                    self._recover(self._link.timeout)
            finally:
                self._link.close()
                left, self._dialogue.undo = self._dialogue.undo[::-1], []
                if left:
                    cause = "contact was lost before the analyser confirmed that its settings were restored"
                    advice = "If it no longer sweeps, set its trigger again. These commands do so: {listed}"
                    values = {"commands": left, "listed": "; ".join(left)}
                    raise self._link.fault(Finding("not-restored", cause, advice, **values))

    def _recover(self, seconds: float) -> None:
        """Put the set-up back after a fault: on the same connection if that still works, or on a new one."""
        dialogue, link = self._dialogue, self._link
        dialogue.complaints = []
        try:
            with self._undisturbed(seconds):
                with suppress(InstrumentError):
                    if link.is_open:
                        link.clear()
                        dialogue.restore()
                        return
                with suppress(InstrumentError):
                    if dialogue.undo:
                        dialogue.open()
                        dialogue.restore()
        finally:
            link.close()  # What is still on its way dies with the connection.

    @contextmanager
    def _undisturbed(self, timeout: float) -> Iterator[None]:
        link, before = self._link, (self._link.timeout, self._link.stopped)
        link.timeout, link.stopped = timeout, lambda: False
        try:
            yield
        finally:
            link.timeout, link.stopped = before

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_scpi(
    scpi: Scpi, read: Callable[[Scpi, int, Sequence[int]], Traces], channel: int, ports: Sequence[int]
) -> Traces:
    scpi.notes = []
    scpi.errors()  # Those of the past must not be taken for answers to these commands.
    traces = read(scpi, channel, ports)
    return replace(traces, notes=(*traces.notes, *scpi.notes))


def connect(
    resource: str,
    *,
    channel: int = 1,
    ports: Sequence[int] | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    stop: threading.Event | None = None,
) -> Analyser:
    """Open an analyser and recognise it, with the arguments of `capture`. Nothing on it is changed.

    While `stop` is set, each wait ends with an `InstrumentError`, and the set-up is put back.
    """
    ports = (1, 2) if ports is None else list(ports)
    if not _counts_from_one(channel):
        raise refusal("bad-channel", "the channel is {channel!r}", "Count it from 1.", channel=channel)
    if not ports or not all(map(_counts_from_one, ports)) or len(set(ports)) < len(ports):
        advice = "Name each of the analyser's ports once, counted from 1."
        raise refusal("bad-ports", "the ports are {ports!r}", advice, ports=ports)
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not 0 < timeout < math.inf:
        advice = "Give a positive number of seconds."
        raise refusal("bad-timeout", "the time-out is {timeout!r}", advice, timeout=timeout)
    return Analyser(resource, int(channel), list(map(int, ports)), float(timeout), stop or threading.Event())


def _counts_from_one(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= 1


def capture(
    resource: str, *, channel: int = 1, ports: Sequence[int] | None = None, timeout: float = DEFAULT_TIMEOUT
) -> Sweep:
    """Read one new sweep from a network analyser, and leave its set-up as it was.

    It reads Keysight PNA and ENA, Copper Mountain, Siglent SNA, R&S ZNB and ZVA, LibreVNA and NanoVNA-H. Each
    has been tried only against a simulation. It needs the optional packages of the extra `instruments`.

    Parameters
    ----------
    resource : str
        The VISA resource name, such as "TCPIP::192.0.2.7::5025::SOCKET" or "ASRL3::INSTR".
    channel : int, default 1
        The analyser's channel.
    ports : sequence of int, optional
        The analyser's ports and their order, counted from 1. By default 1 and 2.
    timeout : float, default 10
        The seconds to wait for a reply, on top of three times the analyser's stated sweep time.

    Returns
    -------
    Sweep
        One whole sweep, or one whole average if the analyser averages. Its `notes` say if the data are
        uncalibrated, and which S-parameters were not measured. Those are zero.

    Raises
    ------
    InstrumentError
        If the analyser cannot be reached, falls silent, or gives a reply that cannot be used.
    InputError
        If the name is wrong, or the instrument or its set-up is not supported.

    Examples
    --------
    >>> import synth
    >>> from synth.instruments.simulated import SimulatedAnalyser
    >>> example = synth.example()
    >>> with SimulatedAnalyser(example.frequency, lambda frequency: example.s) as simulated:
    ...     sweep = capture(simulated.resource)
    >>> sweep.ports, sweep.notes
    (2, ())
    """
    with connect(resource, channel=channel, ports=ports, timeout=timeout) as analyser:
        return analyser.sweep()
