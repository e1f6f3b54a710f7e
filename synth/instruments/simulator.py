"""What simulated analysers share: settings, sweeps that take time, faults on demand, and a server.

It behaves as awkwardly as the real ones are said to. A sweep that runs freely is read as a mix of two, an
average keeps earlier sweeps until it is cleared, and a query that is not known gets no reply.
"""

import re
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from synth.data.arrays import Array

FAULTS = ("timeout", "late", "cut", "short", "unfinished")
_TICK = 0.02  # Seconds between looks at whether to shut down.


class CommandError(Exception):
    """A command that the instrument refuses. The text is the entry in its error queue."""


@dataclass
class _Fault:
    kind: str
    at: str
    times: float
    delay: float


class Simulator:
    """An analyser on 127.0.0.1, at a port that the system picks. Use it in a `with` block.

    `measure(frequency)` gives S as (frequency, port, port), and is called as each sweep starts. A sweep takes
    `sweep_time` seconds. `sweeps` counts those that have ended, and `last_sweep_ended` is the
    `time.monotonic()` of the last. `settings` overrides those that the instrument starts with. `log` holds
    the latest commands.
    """

    identity = ""
    defaults: ClassVar[dict[str, str]] = {}
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}  # The values that a setting takes, as it replies them.
    data_query = "DATA"  # Found in each command that reads a sweep.
    reply_end = b"\n"

    def __init__(
        self,
        frequency: Array,
        measure: Callable[[Array], Array],
        *,
        sweep_time: float = 0.0,
        settings: dict[str, str] | None = None,
    ) -> None:
        self.frequency, self.measure, self.sweep_time = np.asarray(frequency, float), measure, sweep_time
        self.settings = {**self.defaults, **(settings or {})}
        self.resource = ""
        self.sweeps, self.last_sweep_ended = 0, float("nan")
        self.log: list[str] = []
        self.errors: list[str] = []
        self._start = dict(self.settings)
        self._faults: list[_Fault] = []
        self._shown: Array | None = None  # The average so far.
        self._count = 0  # The sweeps in it.
        self._coming: Array | None = None  # The sweep that is under way.
        self._ends, self._left = 0.0, 0
        self._marked = False
        self._lock, self._over = threading.RLock(), threading.Event()
        self._threads: list[threading.Thread] = []

    def changed(self) -> list[str]:
        """The settings that differ from the start, each with both values."""
        with self._lock:
            return [
                f"{name}: {self._start.get(name)} → {value}"
                for name, value in self.settings.items()
                if value != self._start.get(name)
            ]

    def press(self, name: str, value: str) -> None:
        """Change a setting as the user would at the front panel, so that it counts as the start."""
        with self._lock:
            self.settings[name] = self._start[name] = value

    def inject(self, fault: str, *, at: str | None = None, times: float = 1, delay: float = 1.0) -> None:
        """Spoil the next `times` commands that hold the text `at`: by default, those that read a sweep.

        A "timeout" loses the reply, and "late" holds it for `delay` seconds. A "cut" drops the connection in
        the middle of it. A "short" one has half its length, and an "unfinished" one lacks its end too. With
        `at=""` and `times=math.inf` the fault lasts until `mend`.
        """
        if fault not in FAULTS:
            raise ValueError(f"{fault!r} is none of {FAULTS}")
        with self._lock:
            self._faults.append(_Fault(fault, self.data_query if at is None else at, times, delay))

    def mend(self) -> None:
        """End all faults."""
        with self._lock:
            self._faults.clear()

    # Sweeping.

    @property
    def running(self) -> bool:
        """Whether it sweeps by itself, again and again."""
        raise NotImplementedError

    @property
    def averages(self) -> int:
        """The sweeps in a full average."""
        on = float(self.settings.get("SENS1:AVER", "0"))
        return int(float(self.settings["SENS1:AVER:COUN"])) if on else 1

    def trigger(self, count: int = 1) -> None:
        """Start so many sweeps, one after the other."""
        self._left, self._coming = count, self._measured() if count else None
        self._ends = time.monotonic() + self.sweep_time

    def clear_average(self) -> None:
        """Forget the earlier sweeps."""
        self._count = 0

    def advance(self) -> None:
        """End the sweeps whose time has come."""
        while self._coming is not None and time.monotonic() >= self._ends:
            self._count = min(self._count + 1, self.averages)
            before = self._coming if self._shown is None else self._shown
            self._shown = self._coming / self._count + before * (1 - 1 / self._count)
            self.sweeps, self.last_sweep_ended, self._left = self.sweeps + 1, self._ends, self._left - 1
            self._coming, self._ends = self._measured() if self._left else None, self._ends + self.sweep_time
            if not self._left:
                self.finished()

    def finished(self) -> None:
        """Called when the last triggered sweep has ended."""

    @property
    def sweeping(self) -> bool:
        """Whether a triggered sweep is under way."""
        return self._coming is not None

    def wait(self) -> None:
        """Take no command from anyone until the triggered sweeps have ended."""
        while self.sweeping and not self._over.wait(max(self._ends - time.monotonic(), 0)):
            self.advance()

    def data(self) -> Array:
        """What the traces hold now: half of a newer sweep too, unless the instrument is at rest."""
        if self._shown is None:
            self._shown = self._measured()
        s = self._shown.copy()
        if self.sweeping or self.running:
            s[: len(s) // 2] = (self._measured() if self._coming is None else self._coming)[: len(s) // 2]
        return s

    def _measured(self) -> Array:
        return np.array(self.measure(self.frequency), complex)

    # Commands.

    def answer(self, line: str) -> str | None:
        """Carry out one command, and give its reply with its line end, if it has one."""
        header, _, argument = line.strip().removeprefix(":").partition(" ")
        try:
            reply = self.command(header.upper(), argument.strip())
        except CommandError as error:
            self.errors.append(str(error))
            return None
        return None if reply is None else reply + "\n"

    def command(self, header: str, argument: str) -> str | None:
        """The commands of every SCPI analyser. Headers are known only in their short form."""
        match header:
            case "*IDN?":
                return self.identity
            case "*OPC?":
                self.wait()
                return "+1"
            case "*OPC":
                self._marked = True
            case "*ESR?":
                ended = self._marked and not self.sweeping
                self._marked &= not ended
                return f"{ended:+d}"
            case "*RST" | "SYST:PRES":
                self.settings["preset"] = "done"
            case "SYST:ERR?":
                return self.errors.pop(0) if self.errors else '+0,"No error"'
            case "SENS1:SWE:TIME?":
                return f"{self.sweep_time:+.11E}"
            case "SENS1:AVER:CLE":
                self.clear_average()
            case _ if header.removesuffix("?") not in self.settings:
                raise CommandError('-113,"Undefined header"')
            case _ if header.endswith("?"):
                return self.settings[header[:-1]]
            case _:
                self.settings[header] = self._choice(header, argument)
        return None

    def _choice(self, header: str, argument: str) -> str:
        def plain(text: str) -> str:
            return {"ON": "1", "OFF": "0"}.get(text.upper(), text.upper().replace("+", "").removesuffix(",0"))

        if header not in self.choices:
            return f"{int(argument):+d}" if re.fullmatch(r"[-+]?\d+", argument) else argument
        for choice in self.choices[header]:
            if plain(choice) == plain(argument):
                return choice
        raise CommandError('-224,"Illegal parameter value"')

    @staticmethod
    def listed(numbers: Iterable[float], form: str = "ASC") -> str:
        """Numbers as a reply: in ASCII, or else as a binary block."""
        if form.startswith("ASC"):
            return ",".join(map("{:+.11E}".format, np.asarray(numbers, float).tolist()))
        block = np.asarray(numbers, ">f4" if "32" in form else ">f8").tobytes()
        return f"#{len(str(len(block)))}{len(block)}{block.decode('latin-1')}"

    # Serving.

    def respond(self, line: str, send: Callable[[bytes], object]) -> bool:
        """Answer one command through any fault, and say whether the connection survives."""
        with self._lock:
            self.log[:] = [*self.log[-999:], line]
            fault = next((x for x in self._faults if x.times > 0 and x.at in line), _Fault("", "", 0, 0))
            fault.times -= 1
            self.advance()
            reply = (self.answer(line) or "").encode("latin-1")
        if fault.kind == "late":
            self._over.wait(fault.delay)
        elif fault.kind and reply:
            end = self.reply_end if fault.kind == "short" else b""
            reply = b"" if fault.kind == "timeout" else reply[: len(reply) // 2] + end
        send(reply)
        return fault.kind != "cut"

    def spawn(self, work: Callable[..., None], *arguments: object) -> None:
        """Run a part of the server until the `with` block ends."""
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]

    def serve(self, connection: socket.socket) -> None:
        """Answer one client's lines."""
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def send(reply: bytes) -> None:
            with suppress(OSError):  # Commands that have arrived are still carried out.
                connection.sendall(reply)

        with connection, suppress(OSError), connection.makefile("rb") as lines:
            for line in lines:
                if not self.respond(line.decode("latin-1").strip(), send):
                    break

    def _accept(self, server: socket.socket) -> None:
        clients: list[socket.socket] = []
        with server:
            while not self._over.is_set():
                with suppress(TimeoutError, ConnectionError):
                    clients = [*(x for x in clients if x.fileno() >= 0), server.accept()[0]]
                    self.spawn(self.serve, clients[-1])
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        server = socket.create_server(("127.0.0.1", 0))
        server.settimeout(_TICK)
        self.resource = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        self.spawn(self._accept, server)
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        for thread in self._threads:
            thread.join(5)
