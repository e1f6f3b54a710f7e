"""Rohde & Schwarz's ZNB and ZVA."""

import re
from collections.abc import Sequence

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.instruments.scpi import Scpi, unquoted
from synth.instruments.traces import Entry, Traces, entry_of

IDENTITY = re.compile(r"Rohde[^,]*Schwarz[^,]*, *(ZNB|ZVA)", re.I)
_RECIPROCAL = 0.05  # S12 and S21 of a passive two-port differ by less than this share of their peak.


def read(scpi: Scpi, channel: int, ports: Sequence[int]) -> Traces:
    """Take one sweep, or one whole average, and read all the channel's S-parameters at once."""
    sense, data, continuous = f"SENS{channel}", f"CALC{channel}:DATA", f"INIT{channel}:CONT"
    channels = scpi.ask("CONF:CHAN:CAT?")  # Numbers and names, in turn.
    if channels is not None and str(channel) not in unquoted(channels).replace(" ", "").split(",")[::2]:
        raise scpi.no_channel(channel)
    averages, seconds = scpi.begin(channel, len(ports))
    repeats = max(scpi.number(f"{sense}:SWE:COUN?") or 1, 1)  # The sweeps that one trigger starts.
    label = scpi.ask(f"{sense}:CORR:SST?")
    method = unquoted(label or "")
    calibrated = None if label is None else bool(method) and "OFF" not in method.upper()

    scpi.change("FORM", "ASC,0")
    scpi.change(continuous, "OFF")
    scpi.change_if_known(f"TRIG{channel}:SOUR", "IMM")
    if averages > 1:
        scpi.link.write(f"{sense}:AVER:CLE")
    for _ in range(0, averages, int(repeats)):
        scpi.link.write(f"INIT{channel}:IMM")
        scpi.complete(seconds * repeats)

    frequency = scpi.numbers(scpi.query(f"{data}:STIM?"))
    catalogue = scpi.ask(f"{data}:CALL:CAT?")
    names = re.findall(r"[^,'\" ]+", catalogue or "")
    if catalogue is not None and not names:
        return Traces(frequency, {}, calibrated)
    numbers = scpi.pairs(scpi.query(f"{data}:CALL? SDAT"), len(names) * len(frequency) or None)
    if len(numbers) % len(frequency):
        raise scpi.link.bad_reply("is cut short")
    scpi.expect(continuous, "OFF")
    table = numbers.reshape(-1, len(frequency))
    entries = list(map(entry_of, names)) or _unlisted(scpi, table, calibrated)
    values = {entry: row for entry, row in zip(entries, table, strict=True) if entry}
    z0 = [scpi.impedance(f"{sense}:PORT{port}:ZREF?") for port in ports]
    return Traces(frequency, values, calibrated, method, z0, averages)


def _unlisted(scpi: Scpi, table: Array, calibrated: bool | None) -> Sequence[Entry]:
    """What the rows are, where the firmware has no catalogue: a calibrated two-port's, if they look it."""
    if calibrated and len(table) == 4 and abs(table[1] - table[2]).max() < _RECIPROCAL * abs(table[1]).max():
        cause = "The analyser did not list its parameters, so they are assumed to be S11, S12, S21 and S22."
        scpi.notes.append(Finding("assumed-parameters", cause))
        return [(1, 1), (1, 2), (2, 1), (2, 2)]
    cause = "the analyser does not say which parameters it sends"
    advice = "Switch on a full calibration of ports 1 and 2, or save the sweep as a Touchstone file."
    raise refusal("unlisted-parameters", cause, advice, path=scpi.link.resource)
