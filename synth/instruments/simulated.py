"""A simulated Keysight PNA, to try the whole loop with no hardware."""

import re
from typing import ClassVar

import numpy as np

from synth.instruments.simulator import CommandError, Simulator

_MODE, _PAIRS = "SENS1:SWE:MODE", "MMEM:STOR:TRAC:FORM:SNP"


class SimulatedAnalyser(Simulator):
    """A calibrated PNA with one channel, which sweeps freely. See `Simulator` for the arguments.

    `press("SENS1:CORR:STAT", "0")` switches its calibration off. Only the `traces` are then measured.

    >>> with SimulatedAnalyser([1e9, 2e9], lambda frequency: np.full((2, 2, 2), 0.5)) as analyser:
    ...     analyser.resource.startswith("TCPIP::127.0.0.1::"), analyser.changed()
    (True, [])
    """

    identity = "Keysight Technologies,N5222B,SIMULATED,A.17.20.07"
    data_query = "DATA:SNP"
    traces: tuple[str, ...] = ("S11", "S21", "S12", "S22")
    defaults: ClassVar = {
        "FORM": "REAL,+32",
        _PAIRS: "AUTO",
        _MODE: "CONT",
        "TRIG:SOUR": "IMM",
        "SENS1:SWE:GRO:COUN": "+1",
        "SENS1:SWE:TYPE": "LIN",
        "SENS1:AVER": "0",
        "SENS1:AVER:COUN": "+1",
        "SENS1:AVER:MODE": "SWE",
        "SENS1:CORR:STAT": "1",
        "SENS:CORR:IMP:INP:MAGN": "+5.00000000000E+001",
        "CALC1:PAR:SEL": '"CH1_S11_1"',
        "CALC1:CORR:TYPE": '"Full 4 Port(1,2,3,4)"',
    }
    choices: ClassVar = {
        "FORM": ("ASC,+0", "REAL,+32", "REAL,+64"),
        _PAIRS: ("RI", "MA", "DB", "AUTO"),
        _MODE: ("HOLD", "CONT", "GRO", "SING"),
        "TRIG:SOUR": ("IMM", "EXT", "MAN"),
    }

    @property
    def running(self) -> bool:
        return self.settings[_MODE] == "CONT" and self.settings["TRIG:SOUR"] == "IMM"

    def finished(self) -> None:
        self.settings[_MODE] = "HOLD"

    def command(self, header: str, argument: str) -> str | None:
        if header.startswith("CALC1:MEAS2:"):  # The first measurement was deleted, so they count from 2.
            header = header.replace(":MEAS2", "")
        elif re.match("CALC1:(DATA|CORR)", header) and self.settings["CALC1:PAR:SEL"] == '""':
            raise CommandError('+103,"CALC measurement selection set to none"')
        if header == "SYST:MEAS:CAT?":
            return f'"{",".join(str(2 + k) for k in range(len(self.traces))) if argument == "1" else ""}"'
        if header == "CALC1:DATA:SNP:PORT?":
            return self._snp([int(port) for port in re.findall(r"\d+", argument)])
        reply = super().command(header, argument)
        if header == _MODE:
            count = {"SING": 1, "GRO": int(self.settings["SENS1:SWE:GRO:COUN"])}.get(self.settings[_MODE], 0)
            self.trigger(count if self.settings["TRIG:SOUR"] == "IMM" else 0)
        return reply

    def _snp(self, ports: list[int]) -> str:
        """All the frequencies, and then two blocks for each parameter."""
        s, blocks = self.data(), [self.frequency]
        if not ports or not all(1 <= port <= s.shape[1] for port in ports):
            raise CommandError('-222,"Data out of range"')
        order = [(i, j) for i in ports for j in ports]
        for i, j in [order[k] for k in (0, 2, 1, 3)] if len(ports) == 2 else order:
            valid = self.settings["SENS1:CORR:STAT"] == "1" or f"S{i}{j}" in self.traces
            z = s[:, i - 1, j - 1] * valid
            if self.settings[_PAIRS] == "RI":
                blocks += [z.real, z.imag]
            else:
                size = abs(z) if self.settings[_PAIRS] == "MA" else 20 * np.log10(abs(z) + 1e-10)
                blocks += [size, np.angle(z, deg=True)]
        return self.listed(np.concatenate(blocks), self.settings["FORM"])
