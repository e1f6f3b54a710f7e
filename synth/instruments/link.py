"""The bytes to and from one VISA resource, with waits that end on a time-out, a cut or a request to stop."""

import math
import re
import select
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from typing import Any

from synth.data.errors import InstrumentError, SynthError, refusal
from synth.data.findings import Finding
from synth.data.limits import MAX_FILE_BYTES

_RESOURCE = re.compile(r"(?:(?:TCPIP|GPIB|USB|VXI|PXI)\d*::\S.*|ASRL\S+::INSTR|ASRL\d+)", re.IGNORECASE)
_SLICE = 0.05  # Seconds between looks at whether to stop.
_CHUNK = 2**16  # Bytes.
_BAUD = 115200


def is_resource(text: object) -> bool:
    """Whether this is a VISA resource name, and not a path.

    >>> is_resource("TCPIP::192.0.2.7::5025::SOCKET"), is_resource("ASRL3::INSTR"), is_resource("usb/a.s2p")
    (True, True, False)
    """
    return isinstance(text, str) and bool(_RESOURCE.fullmatch(text))


class Link:
    """A connection that can be opened again. Each failure is an `InstrumentError`.

    `timeout` is the longest silence in seconds, and `stopped` says when to give up a wait. Sockets and serial
    ports are streams, which are read in slices. The other interfaces carry messages, and a read that is cut
    off may lose one, so there a wait for a reply runs to its end.
    """

    def __init__(self, resource: str, timeout: float, stopped: Callable[[], bool]) -> None:
        self.resource, self.timeout, self.stopped = resource, timeout, stopped
        self._visa = _import_visa()
        self._name = _parsed(self._visa, resource)
        self.is_serial = self._name.interface_type == "ASRL"
        self.is_stream = self.is_serial or self._name.resource_class == "SOCKET"
        self.asked = ""  # The last command, which messages name.
        self._port: Any = None
        self._socket: socket.socket | None = None
        self._received = bytearray()

    @property
    def is_open(self) -> bool:
        """Whether there is a connection that has not been seen to fail."""
        return self._port is not None

    def open(self) -> None:
        """Connect, in place of any earlier connection."""
        self.close()
        self.asked = ""
        # pyvisa-py prints a remark as it opens HiSLIP, which would spoil a command's JSON.
        with self._guarded(), nullcontext() if self.is_stream else redirect_stdout(sys.stderr):
            # GPIB and USB need the maker's VISA library, which PyVISA prefers where there is one.
            manager = self._visa.ResourceManager("@py" if self.is_stream else "")
            port = self._port = manager.open_resource(str(self._name), open_timeout=_ms(self.timeout))
            port.timeout = _ms(self.timeout)
            if self.is_serial:
                port.baud_rate, port.end_input = _BAUD, self._visa.constants.SerialTermination.none
            elif self.is_stream:
                port.read_termination, port.timeout = "\n", _ms(_SLICE)
                # Otherwise a slice that ends within a reply throws away what it has read.
                port.set_visa_attribute(self._visa.constants.VI_ATTR_SUPPRESS_END_EN, False)
                # pyvisa-py takes a closed socket for a silent one, and cannot switch Nagle's delay off.
                self._socket = port.visalib.sessions[port.session].interface
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.clear()

    def clear(self) -> None:
        """Make an instrument drop a query that it still owes a reply to, where the interface can."""
        if not self.is_stream:
            with self._guarded():
                self._port.clear()

    def close(self) -> None:
        """Drop the connection, and all that was received."""
        port, self._port, self._socket = self._port, None, None
        self._received.clear()
        if port is not None:
            with suppress(Exception):  # A broken connection may fail to close, in any way.
                port.close()

    def write(self, command: str) -> None:
        """Send one command."""
        with self._guarded():
            self._port.write_raw(command.encode("latin-1", "replace") + (b"\r" if self.is_serial else b"\n"))
        self.asked = command or "a carriage return"

    def read(self, end: bytes = b"\n", extra: float = 0.0) -> str:
        """The text up to `end`. The instrument may be silent for `extra` seconds more than the time-out."""
        searched = 0
        while (place := self._received.find(end, searched)) < 0:
            searched = max(len(self._received) - len(end), 0)
            if len(self._received) > MAX_FILE_BYTES:
                raise self.bad_reply("has no end")
            if not self._receive(self.timeout + extra):
                raise self.bad_reply("is cut short") if self._received else self.timed_out(extra)
        text = self._received[:place].decode("latin-1")
        del self._received[: place + len(end)]
        return text

    def peek(self, seconds: float) -> bytes:
        """The start of the next reply, or nothing if none begins in that time."""
        if not self._received:
            self._receive(seconds)
        return bytes(self._received)

    def sleep(self, seconds: float) -> None:
        """Let time pass, unless asked to stop."""
        for left in self._slices(seconds):
            time.sleep(min(left, _SLICE))

    def check_not_stopped(self) -> None:
        """Fail if asked to stop."""
        if self.stopped():
            raise self.fault(Finding("instrument-stopped", "the wait for a sweep was stopped"))

    def fault(self, finding: Finding) -> InstrumentError:
        """An error that names the resource."""
        return InstrumentError(finding.about(self.resource, resource=self.resource))

    def timed_out(self, extra: float = 0.0) -> InstrumentError:
        """The error for an instrument that stayed silent, or did not finish its sweep."""
        cause = "timed out after {seconds:.3g} s of waiting on {command}"
        advice = "Check the cable. If the sweep is slow, increase {arg.timeout}."
        seconds = self.timeout + extra
        return self.fault(Finding("instrument-timeout", cause, advice, seconds=seconds, command=self.asked))

    def bad_reply(self, flaw: str) -> InstrumentError:
        """The error for a reply that cannot be used."""
        cause, advice = "the reply to {command} {flaw}", "Check the cable, and try again."
        return self.fault(Finding("instrument-bad-reply", cause, advice, command=self.asked, flaw=flaw))

    def _slices(self, seconds: float) -> Iterator[float]:
        """The time that is left, for as long as there is some."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self.check_not_stopped()
            yield left

    def _receive(self, seconds: float) -> bool:
        """Wait for more bytes, and say whether any came."""
        for left in self._slices(seconds):
            with self._guarded():
                if chunk := self._chunk(left):
                    self._received += chunk
                    return True
        return False

    def _chunk(self, seconds: float) -> bytes:
        try:
            if self.is_serial:
                if waiting := self._port.bytes_in_buffer:
                    return self._port.read_bytes(waiting)
                time.sleep(_SLICE / 10)
                return b""
            if self.is_stream:
                return self._port.read_bytes(_CHUNK, _CHUNK, break_on_termchar=True)
            self._port.timeout = _ms(seconds)
            return self._port.read_raw().removesuffix(b"\n") + b"\n"
        except self._visa.VisaIOError as error:
            if error.error_code != self._visa.constants.StatusCode.error_timeout:
                raise
        ready = self._socket and select.select([self._socket], [], [], 0)[0]
        if ready and not ready[0].recv(1, socket.MSG_PEEK):
            raise ConnectionError("closed by the instrument")
        return b""

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except SynthError:
            raise
        except Exception as error:  # PyVISA's backends raise all kinds, and a bare Exception too.
            self.close()
            reason = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
            if self.asked:
                cause, advice = "the connection was cut ({reason})", "Check the cable."
                raise self.fault(Finding("instrument-cut", cause, advice, reason=reason)) from None
            cause = "cannot connect ({reason})"
            advice = "Check the name and the cable, and that remote control is switched on in the analyser."
            raise self.fault(Finding("instrument-unreachable", cause, advice, reason=reason)) from None


def _import_visa() -> Any:
    try:
        import pyvisa
        import pyvisa_py  # noqa: F401
        import serial  # noqa: F401
    except ImportError:
        cause = "reading an analyser needs PyVISA, pyvisa-py and pyserial"
        advice = 'In the folder of this project\'s source, run: pip install ".[instruments]"'
        raise refusal("no-pyvisa", cause, advice) from None
    return pyvisa


def _parsed(visa: Any, resource: str) -> Any:
    if is_resource(resource):
        with suppress(ValueError):
            name = visa.rname.parse_resource_name(re.sub(r"(?i)::(socket|instr)$", _upper, resource))
            port = getattr(name, "port", "1")
            lacks_socket = getattr(name, "lan_device_name", "").isdigit()
            if name.resource_class in ("INSTR", "SOCKET") and 0 < int(port) < 2**16 and not lacks_socket:
                return name
    advice = (
        "Write it as TCPIP::192.0.2.7::5025::SOCKET, with the analyser's address and port. "
        "A NanoVNA is ASRL/dev/ttyACM0::INSTR, or ASRL3::INSTR for COM3."
    )
    raise refusal("bad-resource", "{text!r} is not a VISA resource name", advice, text=str(resource))


def _upper(match: re.Match[str]) -> str:
    return match[0].upper()


def _ms(seconds: float) -> int:
    return min(math.ceil(1000 * seconds), 2**31 - 1)
