"""LibreVNA, through the server in its PC program."""

import re
from collections.abc import Sequence

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.instruments.scpi import Scpi, word
from synth.instruments.traces import Entry, Traces, entry_of, name_of

IDENTITY = re.compile(r"LibreVNA,", re.I)
_POINT_SECONDS = 1e-4  # For each point, on top of the IF filter's time.


def read(scpi: Scpi, channel: int, ports: Sequence[int]) -> Traces:
    """Take one sweep, or one whole average, and read a live trace of each parameter."""
    if channel != 1:
        raise scpi.no_channel(channel)
    scpi.synchronise()  # Fails if the program has lost its analyser.
    if word(scpi.ask("DEV:MODE?") or "VNA") != "VNA" or word(scpi.ask("VNA:SWEEP?") or "FRE") != "FRE":
        raise scpi.not_over_frequency()
    traces = _live_traces(scpi, ports)
    label = scpi.ask("VNA:CAL:ACTIVE?")
    calibrated = None if label is None else label.upper() not in ("", "NONE")
    averages = int(scpi.number("VNA:ACQ:AVG?") or 1)
    points, bandwidth = scpi.number("VNA:ACQ:POINTS?"), scpi.number("VNA:ACQ:IFBW?")
    seconds = 2 * averages * points * (1 / bandwidth + _POINT_SECONDS) if points and bandwidth else 0.0

    # Setting SINGLE may start the sweep, so whether it ran is put back last.
    single, running = (word(scpi.setting(f"VNA:ACQ:{name}")) == "1" for name in ("SINGLE", "RUN"))
    if not single:
        scpi.undo += ["VNA:ACQ:RUN" if running else "VNA:ACQ:STOP", "VNA:ACQ:SINGLE FALSE"]
    elif not running:
        scpi.undo.append("VNA:ACQ:STOP")
    scpi.link.write("VNA:ACQ:SINGLE TRUE")
    scpi.synchronise()  # Older releases answer a command with an empty line.
    scpi.poll(lambda: word(scpi.query("VNA:ACQ:FIN?")) == "1", seconds)

    tables = {entry: _table(scpi, name) for entry, name in traces.items()}
    scpi.expect("VNA:ACQ:SINGLE", "TRUE")
    frequency = next(iter(tables.values()))[0]
    if points not in (None, len(frequency)) or any(
        not np.array_equal(x[0], frequency) for x in tables.values()
    ):
        raise scpi.link.bad_reply("has other points than the sweep: it is cut short, or shown over time")
    values = {entry: table[1] + 1j * table[2] for entry, table in tables.items()}
    return Traces(frequency, values, calibrated, label if label and calibrated else "", averages=averages)


def _live_traces(scpi: Scpi, ports: Sequence[int]) -> dict[Entry, str]:
    """A trace for each parameter, found by what it measures, since its user may have renamed it."""
    found: dict[Entry, str] = {}
    names = scpi.steady("VNA:TRAC:LIST?").split(",")
    for index, name in enumerate(filter(None, names)):
        # A name with a space cannot be an argument, but a trace's place in the list can.
        key = name if re.fullmatch(r"[!-:<-~]+", name) and names.count(name) == 1 else str(index)
        entry = entry_of(scpi.steady(f"VNA:TRAC:PARAM? {key}"))
        if not entry or not set(entry) <= set(ports) or (entry in found and name != name_of(entry)):
            continue
        paused = word(scpi.steady(f"VNA:TRAC:PAUSED? {key}")) != "0"
        if not paused and scpi.steady(f"VNA:TRAC:TYPE? {key}").upper() == "OVERWRITE":
            found[entry] = key
    if not found:
        cause = "no trace of these ports is live: each is missing, paused, or holds a maximum or a minimum"
        advice = "Show a plain trace of each S-parameter."
        raise refusal("nothing-measured", cause, advice, path=scpi.link.resource)
    return found


def _table(scpi: Scpi, key: str) -> Array:
    """A trace's frequencies, real parts and imaginary parts."""
    reply = scpi.query(f"VNA:TRAC:DATA? {key}")
    if reply == "EMPTY" or not reply.endswith("]"):
        raise scpi.link.bad_reply("is empty or cut short")
    return scpi.numbers(reply.replace("[", "").replace("]", ""), 3 * reply.count("[")).reshape(-1, 3).T
