"""Keysight's PNA, and the E5080, PXI and USB models that share its commands."""

import re
from collections.abc import Sequence

from synth.instruments.scpi import Scpi, unquoted, word
from synth.instruments.traces import Traces

IDENTITY = re.compile(r"(Keysight|Agilent)[^,]*, *(N52\d\d|E83\d\d|E508\d|M9[348]\d\d|P50\d\d|P93\d\d)", re.I)


def read(scpi: Scpi, channel: int, ports: Sequence[int]) -> Traces:
    """Take one sweep, or one whole average, and read it as the numbers of a Touchstone file."""
    sense, mode = f"SENS{channel}", f"SENS{channel}:SWE:MODE"
    calculate = _measurement(scpi, channel)
    averages, seconds = scpi.begin(channel, len(ports))
    by_sweep = averages > 1 and word(scpi.ask(f"{sense}:AVER:MODE?") or "SWE") == "SWE"
    calibrated = scpi.switch(f"{sense}:CORR:STAT?")
    method = unquoted(scpi.ask(f"{calculate}:CORR:TYPE?") or "") if calibrated else ""
    z0 = scpi.impedance()

    scpi.change("FORM", "ASC,0")
    scpi.change("MMEM:STOR:TRAC:FORM:SNP", "RI")
    scpi.change(mode, "HOLD")
    scpi.undo.append(f"{mode} HOLD")  # Ends a sweep that is given up.
    scpi.change("TRIG:SOUR", "IMM")
    if by_sweep:
        scpi.change(f"{sense}:SWE:GRO:COUN", str(averages))
        scpi.link.write(f"{sense}:AVER:CLE")
    scpi.link.write(f"{mode} {'GRO' if by_sweep else 'SING'}")
    seconds *= averages
    scpi.poll(lambda: word(scpi.query(f"{mode}?", seconds)) not in ("SIN", "GRO"), seconds)
    scpi.complete(0.0)

    rising = sorted(ports)
    numbers = scpi.numbers(scpi.query(f'{calculate}:DATA:SNP:PORT? "{",".join(map(str, rising))}"'))
    if len(numbers) % (blocks := 1 + 2 * len(ports) ** 2):
        raise scpi.link.bad_reply(f"has {len(numbers)} numbers, which do not make {blocks} equal blocks")
    scpi.expect(mode, "HOLD")
    table = numbers.reshape(blocks, -1)
    # As in a Touchstone file, a two-port lists S21 before S12, and any other goes row by row.
    entries = [(j, i) if len(ports) == 2 else (i, j) for i in rising for j in rising]
    values = dict(zip(entries, table[1::2] + 1j * table[2::2], strict=True))
    return Traces(table[0], values, calibrated, method, z0, averages)


def _measurement(scpi: Scpi, channel: int) -> str:
    """The header that addresses a measurement of the channel, without selecting one."""
    listed = scpi.ask(f"SYST:MEAS:CAT? {channel}")
    numbers = re.findall(r"\d+", listed or "")
    # All firmware has the older form, but that needs a selected measurement.
    if (numbers or listed is None) and unquoted(scpi.ask(f"CALC{channel}:PAR:SEL?") or ""):
        return f"CALC{channel}"
    if not numbers:
        raise scpi.no_channel(channel)
    return f"CALC{channel}:MEAS{numbers[0]}"
