"""A simulated analyser for each dialect but the PNA's, which is in the package.

Each is written from its maker's protocol, with that protocol's traps, and knows few other commands.
"""

import os
import re
import select
import struct
import time
from contextlib import suppress
from typing import ClassVar

import numpy as np

from synth.instruments.simulator import CommandError, Simulator

UNDEFINED = CommandError('-113,"Undefined header"')
AVERAGING = {"SENS1:AVER": "0", "SENS1:AVER:COUN": "+16"}


FREQUENCY = np.geomspace(1e8, 3e9, 21).round()  # Not to be rebuilt from its ends and its count.


class Device:
    """A network that is not reciprocal, and is another in each sweep, so that no mix or swap goes unseen."""

    def __init__(self, ports=2, reciprocal=False):
        self.ports, self.reciprocal, self.sweeps = ports, reciprocal, []

    def __call__(self, frequency):
        shape = len(frequency), self.ports, self.ports, 2
        s = np.random.default_rng(len(self.sweeps)).uniform(-0.4, 0.4, shape) @ [1, 1j]
        self.sweeps.append(s + s.mT if self.reciprocal else s)
        return self.sweeps[-1]


def pairs(z):
    return np.ascontiguousarray(z).view(float)


def pick(s, name):
    row, column = int(name[1]) - 1, int(name[2]) - 1
    if max(row, column) >= s.shape[1]:
        raise CommandError('-224,"Illegal parameter value"')
    return s[:, row, column]


class Ena(Simulator):
    """An E5071C. Without a calibration, a port that no trace drives keeps its old data."""

    identity = "Agilent Technologies,E5071C,MY00000000,B.13.30"
    data_query = "FREQ:DATA"
    traces = ("S21", "S22", "S11", "S12")
    source, single = "TRIG:SOUR", "TRIG:SING"
    defaults: ClassVar = {
        "FORM:DATA": "REAL",
        "TRIG:SOUR": "INT",
        "TRIG:SCOP": "ACT",
        "TRIG:AVER": "0",
        "INIT1:CONT": "1",
        "SENS1:CORR:STAT": "1",
        "SENS1:CORR:TYPE1": "SOLT2,+1,+2,+0,+0",
        "SENS1:SWE:TYPE": "LOG",
        "SENS:CORR:IMP:INP:MAGN": "+5.00000000000E+001",
        "SERV:CHAN1:TRAC:ACT": "+2",
        **AVERAGING,
    }
    choices: ClassVar = {
        "FORM:DATA": ("ASC", "REAL", "REAL32"),
        **dict.fromkeys(["TRIG:SOUR", "TRIG:SEQ:SOUR"], ("INT", "EXT", "MAN", "BUS")),
        **dict.fromkeys(["TRIG:AVER", "INIT1:CONT"], ("0", "1")),
        "TRIG:SCOP": ("ALL", "ACT"),
    }

    @property
    def running(self):
        return self.settings[self.source] == "INT" and self.settings["INIT1:CONT"] == "1"

    def armed(self):
        return self.settings["INIT1:CONT"] == "1"

    def parameter(self, name):
        driven = self.settings["SENS1:CORR:STAT"] == "1" or name[2] in [trace[2] for trace in self.traces]
        return pick(self.data(), name) if driven else self.undriven()

    def undriven(self):
        return np.full(len(self.frequency), 0.3 - 0.1j)

    def command(self, header, argument):
        form = self.settings["FORM:DATA"]
        if header == "SENS1:FREQ:DATA?":
            return self.listed(self.frequency, form)
        if header == "SENS1:DATA:CORR?":
            return self.listed(pairs(self.parameter(argument)), form)
        if header == self.single:
            if self.settings[self.source] != "BUS" or self.sweeping or not self.armed():
                raise CommandError('-211,"Trigger ignored"')
            if self.settings.get("TRIG:AVER") == "1":
                self.clear_average()
            return self.trigger(self.averages if self.settings.get("TRIG:AVER") == "1" else 1)
        if header == self.source:
            self.trigger(0)  # A new source cancels the sweep.
        return super().command(header, argument)


class OldEna(Ena):
    """Firmware that gives only the active trace."""

    identity = "Agilent Technologies,E5062A,MY00000000,A.03.00"

    def command(self, header, argument):
        if header == "SENS1:DATA:CORR?":
            raise UNDEFINED
        if header == "CALC1:PAR:COUN?":
            return f"{len(self.traces):+d}"
        if header == "CALC1:DATA:SDAT?":
            name = self.traces[int(self.settings["SERV:CHAN1:TRAC:ACT"]) - 1]
            return self.listed(pairs(self.parameter(name)), self.settings["FORM:DATA"])
        if found := re.fullmatch(r"CALC1:PAR(\d):(DEF\?|SEL)", header):
            if found[2] == "DEF?":
                return self.traces[int(found[1]) - 1]
            header, argument = "SERV:CHAN1:TRAC:ACT", found[1]
        return super().command(header, argument)


class CopperMountain(Ena):
    """Its identity has spaces, and its socket carries no binary data."""

    identity = "CMT, M5180, 00000000, 25.3.1/2"

    def command(self, header, argument):
        if re.search("FREQ:DATA|DATA:CORR", header) and self.settings["FORM:DATA"] != "ASC":
            raise CommandError('-221,"Settings conflict"')
        return super().command(header, argument)


class Siglent(Ena):
    """An SNA5000A. It has no trigger for a whole average, and what it has not swept is below 1e-10."""

    identity = "Siglent Technologies,SNA5014A,SNA00000000,V1.0.0.2.15"
    source, single = "TRIG:SEQ:SOUR", "TRIG:SEQ:SING"
    defaults: ClassVar = {
        "FORM:DATA": "ASC",
        "TRIG:SEQ:SOUR": "INT",
        "INIT1:CONT": "1",
        "SENS1:CORR:STAT": "1",
        "SENS:CORR:IMP:INP:MAGN": "50",
        **AVERAGING,
    }
    initiated = False

    def armed(self):
        armed, self.initiated = self.initiated, False
        return armed

    def undriven(self):
        return np.full(len(self.frequency), 3e-11 + 0j)

    def command(self, header, argument):
        if header == "INIT1:IMM":
            self.initiated = True
            return None
        return super().command(header, argument)


class Znb(Simulator):
    """With a calibration it gives the whole matrix row by row, and without one its traces in their order."""

    identity = "Rohde-Schwarz,ZNB8-4Port,1311601044100000,2.86"
    data_query = "CALL? SDAT"
    traces = ("S22", "S21", "S11", "S12")
    defaults: ClassVar = {
        "FORM": "REAL,32",
        "INIT1:CONT": "1",
        "TRIG1:SOUR": "IMM",
        "CONF:CHAN:CAT": "'1,Ch1'",
        "SENS1:CORR:SST": "'CAL'",
        "SENS1:SWE:TYPE": "SEGM",
        "SENS1:SWE:COUN": "+1",
        **{f"SENS1:PORT{port}:ZREF": "50,0" for port in range(1, 5)},
        **AVERAGING,
    }
    choices: ClassVar = {"FORM": ("ASC,0", "REAL,32", "REAL,64"), "INIT1:CONT": ("0", "1")}

    @property
    def running(self):
        return self.settings["INIT1:CONT"] == "1"

    def command(self, header, argument):
        if header == "CALC1:DATA:STIM?":
            return self.listed(self.frequency, self.settings["FORM"])
        if header.startswith("CALC1:DATA:CALL"):
            s, label = self.data(), self.settings["SENS1:CORR:SST"]
            ports = range(1, s.shape[1] + 1)
            names = [f"S{i}{j}" for i in ports for j in ports] if label in ("'CAL'", "'CAI'") else self.traces
            if header == "CALC1:DATA:CALL:CAT?":
                return f"'{','.join(names)}'"
            return self.listed(pairs(np.concatenate([pick(s, x) for x in names])), self.settings["FORM"])
        if header == "INIT1:IMM":
            if self.running:
                raise CommandError('-213,"Init ignored"')
            waits = self.settings["TRIG1:SOUR"] != "IMM"
            return self.trigger(0 if waits else int(self.settings["SENS1:SWE:COUN"]))
        if header == "INIT1:CONT":
            self.trigger(0)
        return super().command(header, argument)


class Zva(Znb):
    """It spells its maker in another way, and has no catalogue."""

    identity = "Rohde&Schwarz,ZVA24-4Port,1145111026100000,3.60"

    def command(self, header, argument):
        if header == "CALC1:DATA:CALL:CAT?":
            raise UNDEFINED
        return super().command(header, argument)


class LibreVna(Simulator):
    """Its traces are renamed, the first of S21 holds a maximum, and it has no error queue."""

    identity = "LibreVNA,LibreVNA-GUI,2061000000,1.6.2"
    data_query = "TRAC:DATA"
    # Each trace's name, parameter, type and whether it is paused.
    traces = (
        ("S21", "S21", "MAXHOLD", "FALSE"),
        ("S11", "S22", "OVERWRITE", "FALSE"),
        ("Before", "S11", "OVERWRITE", "TRUE"),
        ("Input match", "S11", "OVERWRITE", "FALSE"),
        ("Through", "S21", "OVERWRITE", "FALSE"),
        ("S12", "S12", "OVERWRITE", "FALSE"),
    )
    defaults: ClassVar = {
        "DEV:MODE": "VNA",
        "VNA:SWEEP": "FREQUENCY",
        "VNA:CAL:ACTIVE": "SOLT_12",
        "VNA:ACQ:SINGLE": "FALSE",
        "VNA:ACQ:RUN": "TRUE",
        "VNA:ACQ:AVG": "1",
    }
    client = None

    @property
    def running(self):
        return self.settings["VNA:ACQ:SINGLE"] == "FALSE" and self.settings["VNA:ACQ:RUN"] == "TRUE"

    @property
    def averages(self):
        return int(self.settings["VNA:ACQ:AVG"])

    def finished(self):
        self.settings["VNA:ACQ:RUN"] = "FALSE"

    def serve(self, connection):
        earlier, self.client = self.client, connection
        with suppress(OSError, AttributeError):
            earlier.shutdown(2)  # A new client throws the old one off.
        super().serve(connection)

    def command(self, header, argument):
        match header:
            case "SYST:ERR?":
                raise UNDEFINED
            case "VNA:ACQ:POINTS?":
                return str(len(self.frequency))
            case "VNA:ACQ:IFBW?":
                return str(2 * len(self.frequency) / max(self.sweep_time, 1e-3))
            case "VNA:ACQ:FIN?":
                return "FALSE" if self.sweeping else "TRUE"
            case "VNA:ACQ:RUN" | "VNA:ACQ:STOP":
                self.settings["VNA:ACQ:RUN"] = str(header.endswith("RUN")).upper()
                return self.trigger(0)
            case "VNA:ACQ:SINGLE":
                self.settings.update({header: argument, "VNA:ACQ:RUN": "TRUE"})
                self.clear_average()
                return self.trigger(self.averages if argument == "TRUE" else 0)
            case "VNA:TRAC:LIST?":
                return ",".join(trace[0] for trace in self.traces)
            case "VNA:TRAC:PARAM?" | "VNA:TRAC:TYPE?" | "VNA:TRAC:PAUSED?" | "VNA:TRAC:DATA?":
                return self.about_trace(header[9:-1], argument.split()[0])
        return super().command(header, argument)

    def about_trace(self, what, key):
        found = [trace for k, trace in enumerate(self.traces) if key in (trace[0], str(k))]
        if not found:
            raise UNDEFINED
        _, name, kind, paused = found[0]
        if what != "DATA":
            return {"PARAM": name, "TYPE": kind, "PAUSED": paused}[what]
        values = pick(self.data(), name) * (1 if (kind, paused) == ("OVERWRITE", "FALSE") else 0.5)
        return ",".join(
            f"[{f:.0f},{z.real:g},{z.imag:g}]" for f, z in zip(self.frequency, values, strict=True)
        )


class NanoVna(Simulator):
    """A NanoVNA-H 4 on a pseudo-terminal. `scan` pauses it, and sets its number of points for good."""

    board = "NanoVNA-H 4"
    data_query, reply_end = "scan", b"\r\nch> "
    defaults: ClassVar = {
        "paused": "no",
        "points": "as at first",
        "cal": "load open short thru Es Er Et cal'ed",
    }
    has_mask = True

    @property
    def running(self):
        return self.settings["paused"] == "no"

    def answer(self, line):
        return "".join(f"{each}\r\n" for each in [line, *self.lines(*line.split())]) + "ch> "

    def lines(self, name=None, *arguments):
        own = [f"{self.frequency[0]:.0f}", f"{self.frequency[-1]:.0f}", str(len(self.frequency))]
        if arguments and name in ("sweep", "cal", "bandwidth"):
            self.settings[name] = " ".join(arguments)
        match name:
            case None:
                return []
            case "info":
                return [f"Board: {self.board}", "2019-2024 Copyright", "Platform: STM32F303xC"]
            case "version":
                return ["1.2.27"]
            case "sweep":
                return [" ".join(own)]
            case "cal":
                return [self.settings["cal"] + " "]
            case "bandwidth":
                return [f"bandwidth 3 ({2 * len(self.frequency) / max(self.sweep_time, 0.01):.0f}Hz)"]
            case "resume":
                self.settings["paused"] = "no"
                return []
            case "scan" if not self.has_mask or len(arguments) != 4:
                return ["usage: scan {start(Hz)} {stop(Hz)} [points]"]
            case "scan":
                self.settings["paused"] = "yes"
                if arguments[2] != own[2]:
                    self.settings["points"] = arguments[2]
                assert list(arguments) == [*own, "7"]
                self.trigger()
                self.wait()
                rows = zip(self.frequency, pairs(self.data()[:, :2, 0]), strict=True)
                return [f"{f:.0f} {' '.join(f'{x:.9f}' for x in row)} " for f, row in rows]
        return [f"{name}?"]

    def hear(self, typed):
        """Answer the whole commands among the bytes that have arrived, and give back the rest."""
        *commands, rest = typed.split(b"\r")
        for line in commands:
            self.respond(line.decode().strip(), self.send)
        return rest

    def send(self, reply):
        while reply and not self._over.is_set():
            try:
                reply = reply[os.write(self.terminal, reply) :]
            except BlockingIOError:
                time.sleep(0.001)

    def listen(self, device):
        typed = b""
        while not self._over.is_set():
            if select.select([self.terminal], [], [], 0.02)[0]:
                typed = self.hear(typed + os.read(self.terminal, 4096))
        os.close(self.terminal)
        os.close(device)

    def __enter__(self):
        import tty

        self.terminal, device = os.openpty()
        tty.setraw(device)
        os.set_blocking(self.terminal, False)
        self.resource = f"ASRL{os.ttyname(device)}::INSTR"
        self.spawn(self.listen, device)
        return self


class NanoVnaV2(NanoVna):
    """It answers 0D with `2`. Other bytes are binary commands, such as a space, which writes a register."""

    def hear(self, typed):
        self.send(b"2" * typed.count(b"\r"))
        if typed.strip(b"\r\0"):
            self.settings["registers"] = repr(typed)
        return b""


def over_vxi11(kind):
    """The same analyser behind VXI-11's remote calls, where a new command discards an unread reply."""

    class Served(kind):
        def __enter__(self):
            super().__enter__()
            self.resource = f"TCPIP::127.0.0.1,{self.resource.split('::')[2]}::inst0::INSTR"
            return self

        def serve(self, connection):
            unread = bytearray()
            with connection, suppress(OSError), connection.makefile("rb") as stream:
                while mark := stream.read(4):
                    call = stream.read(int.from_bytes(mark) & 0x7FFFFFFF)
                    procedure, arguments, result = int.from_bytes(call[20:24]), call[40:], bytes(4)
                    if procedure == 10:  # Create a link.
                        result = struct.pack(">4I", 0, 1, 0, 4096)
                    elif procedure == 11:  # Write.
                        size = int.from_bytes(arguments[16:20])
                        self.errors += ['-410,"Query INTERRUPTED"'] * bool(unread)
                        unread.clear()
                        if not self.respond(arguments[20 : 20 + size].decode().strip(), unread.extend):
                            return
                        result = struct.pack(">2I", 0, size)
                    elif procedure == 12 and not unread:  # Read, until the time-out.
                        self._over.wait(int.from_bytes(arguments[8:12]) / 1000)
                        self.errors.append('-420,"Query UNTERMINATED"')
                        result = struct.pack(">3I", 15, 0, 0)
                    elif procedure == 12:
                        part = bytes(unread[: int.from_bytes(arguments[4:8])])
                        del unread[: len(part)]
                        result = (
                            struct.pack(">3I", 0, 1 if unread else 4, len(part))
                            + part
                            + bytes(-len(part) % 4)
                        )
                    elif procedure == 15:  # Clear.
                        unread.clear()
                    reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
                    connection.sendall((len(reply) | 1 << 31).to_bytes(4) + reply)

    return Served


def over_hislip(kind):
    """The same analyser behind HiSLIP's messages. It prefers the overlapped mode, as a PNA may."""
    head = struct.Struct(">2sBBIQ")
    # The reply to each message that sets up or clears: its type, control code and parameter.
    replies = {0: (1, 1, 1 << 24 | 1), 17: (18, 0, 0), 15: (16, 0, 0), 19: (23, 0, 0), 8: (9, 0, 0)}

    class Served(kind):
        def __enter__(self):
            super().__enter__()
            self.resource = f"TCPIP::127.0.0.1::hislip0,{self.resource.split('::')[2]}::INSTR"
            return self

        def serve(self, connection):
            with connection, suppress(OSError), connection.makefile("rb") as stream:
                while header := stream.read(head.size):
                    _, message, _, number, size = head.unpack(header)
                    payload, reply = stream.read(size), bytearray()
                    if message in replies:
                        payload *= message == 15
                        connection.sendall(head.pack(b"HS", *replies[message], len(payload)) + payload)
                    elif not self.respond(payload.decode().strip(), reply.extend):
                        return
                    elif reply:
                        connection.sendall(head.pack(b"HS", 7, 0, number, len(reply)) + reply)

    return Served
