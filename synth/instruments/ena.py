"""Keysight's ENA, and the analysers of Copper Mountain and Siglent that copy its commands."""

import re
from collections.abc import Sequence

import numpy as np

from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.instruments.scpi import Scpi, unquoted
from synth.instruments.traces import BLANK, Entry, Traces, entry_of, name_of

IDENTITY = re.compile(
    r"(Keysight|Agilent)[^,]*, *E50[67]\d|(CMT|Planar|Copper Mountain)[^,]*,|Siglent[^,]*, *SNA", re.I
)


def read(scpi: Scpi, channel: int, ports: Sequence[int]) -> Traces:
    """Take one sweep, or one whole average, and read each corrected parameter."""
    sense, siglent = f"SENS{channel}", scpi.identity.upper().startswith("SIGLENT")
    trigger = "TRIG:SEQ" if siglent else "TRIG"
    averages, seconds = scpi.begin(channel, len(ports))
    calibrated = scpi.switch(f"{sense}:CORR:STAT?")
    method = unquoted(scpi.ask(f"{sense}:CORR:TYPE1?") or "") if calibrated and not siglent else ""
    z0 = scpi.impedance()

    scpi.change("FORM:DATA", "ASC")
    scpi.change(f"{trigger}:SOUR", "BUS")
    if not siglent:
        scpi.change(f"INIT{channel}:CONT", "ON")
        scpi.change_if_known("TRIG:SCOP", "ALL")  # The channel need not be the active one.
    at_once = averages > 1 and scpi.change_if_known(f"{trigger}:AVER", "ON")
    if averages > 1:
        scpi.link.write(f"{sense}:AVER:CLE")
    before = _corrected(scpi, channel, [(port, port) for port in ports])
    for _ in range(1 if at_once else averages):
        if siglent:
            scpi.link.write(f"INIT{channel}:IMM")
        scpi.link.write(f"{trigger}:SING")
        scpi.complete(seconds * (averages if at_once else 1))

    frequency = scpi.numbers(scpi.query(f"{sense}:FREQ:DATA?"))
    entries = [(i, j) for j in ports for i in ports]
    values = _corrected(scpi, channel, entries, len(frequency))
    values = values or _displayed(scpi, channel, entries, len(frequency))
    scpi.expect(f"{trigger}:SOUR", "BUS")
    # Points that the sweep has not reached are blank.
    if any(abs(x[-1]) < BLANK / 10 < BLANK < abs(x[0]) for (i, j), x in values.items() if i == j):
        raise scpi.disturbed()
    return Traces(frequency, _renewed(scpi, before, values), calibrated, method, z0, averages)


def _corrected(
    scpi: Scpi, channel: int, entries: Sequence[Entry], points: int | None = None
) -> dict[Entry, Array]:
    """Those of the entries that the analyser holds, with a trace or without."""
    values = {}
    for entry in entries:
        if (reply := scpi.ask_for_data(f"SENS{channel}:DATA:CORR? {name_of(entry)}")) is not None:
            values[entry] = scpi.pairs(reply, points)
    return values


def _displayed(scpi: Scpi, channel: int, entries: Sequence[Entry], points: int) -> dict[Entry, Array]:
    """The entries that have a trace. Older firmware gives only the active one, so each is made active."""
    count, active = scpi.number(f"CALC{channel}:PAR:COUN?"), scpi.number(f"SERV:CHAN{channel}:TRAC:ACT?")
    if not (count and active):
        return {}
    scpi.undo.append(f"CALC{channel}:PAR{active:.0f}:SEL")
    values = {}
    for trace in range(1, int(count) + 1):
        entry = entry_of(scpi.steady(f"CALC{channel}:PAR{trace}:DEF?"))
        if entry and entry in entries and entry not in values:
            scpi.link.write(f"CALC{channel}:PAR{trace}:SEL")
            values[entry] = scpi.pairs(scpi.query(f"CALC{channel}:DATA:SDAT?"), points)
    scpi.check()
    return values


def _renewed(scpi: Scpi, before: dict[Entry, Array], values: dict[Entry, Array]) -> dict[Entry, Array]:
    """The entries that this sweep measured.

    A port that no trace or calibration drives keeps its old data, with no error. Noise changes the last
    digits of all that is measured, so a reflection that is exactly as before marks such a port.
    """
    idle = {port for (_, port), old in before.items() if np.array_equal(old, values.get((port, port), []))}
    fresh = {entry: x for entry, x in values.items() if entry[1] not in idle}
    if not idle or any(abs(x).max() > BLANK for x in fresh.values()):
        return fresh
    cause = "The data are the same to the last digit as before the sweep, so they may be old."
    advice = "Check that the channel is on the screen, with a trace for each of these ports."
    scpi.notes.append(Finding("not-renewed", cause, advice))
    return values
