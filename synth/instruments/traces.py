"""What an analyser gave, and its way to a `Sweep`: checked, sorted, and with a note on each doubt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.recording import Recording
from synth.data.sweep import Sweep
from synth.data.text import naming
from synth.instruments.dialogue import Dialogue

Entry = tuple[int, int]  # The analyser's numbers for the receiving port and for the driven port.

BLANK = 1e-9  # Analysers fill what they did not measure with zeros, or with −200 dB.
_LARGEST = 1e4  # Above any S-parameter: such a value is a frequency out of its place, or SCPI's 9.91e37.
_LOWEST_STOP = 100.0  # Hertz. A sweep that ends below this is in dBm or in seconds.
# Calibrations as they are named. One of the response alone, and the ports of a full one, as in
# "Full 2 Port(1,2)" on a PNA, "SOLT2,+1,+2,+0,+0" on an ENA and "SOLT_12" on a LibreVNA.
_RESPONSE = re.compile(r"resp|eres|1path|through", re.IGNORECASE)
_COVERED = re.compile(r"(?:port ?\(|(?:solt|trl)\d,)([\d+, ]+)|(?:solt?|osl|trl)_(\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Traces:
    """One sweep. `values` lacks what was not measured, and `z0` is one impedance, or one for each port.

    `calibrated` is None if the analyser did not say, and `method` is its own word for its calibration.
    """

    frequency: Array
    values: Mapping[Entry, Array]
    calibrated: bool | None
    method: str = ""
    z0: complex | Sequence[complex] = 50.0
    averages: int = 1
    notes: Sequence[Finding] = ()

    @property
    def calibration(self) -> str:
        """The state of the calibration: on, off or unknown, and the analyser's word for it."""
        state = {True: "on", False: "off", None: "unknown"}[self.calibrated]
        return f"{state} ({self.method})" if self.method else state

    def to_sweep(self, ports: Sequence[int], dialogue: Dialogue) -> Sweep:
        """The sweep of these ports, in this order. An entry that was not measured is zero."""
        link, frequency = dialogue.link, self.frequency
        if frequency.max() < _LOWEST_STOP or (len(frequency) > 1 and not np.ptp(frequency)):
            raise dialogue.not_over_frequency()
        s, missing = np.zeros((len(frequency), len(ports), len(ports)), complex), []
        for row, column in np.ndindex(s.shape[1:]):
            entry = ports[row], ports[column]
            values = self.values.get(entry, np.zeros(1))
            if not abs(values).max() < _LARGEST:
                cause = "{entry} is cut short, or holds values that were not measured"
                raise link.fault(Finding("instrument-bad-data", cause, "Try again.", entry=name_of(entry)))
            if abs(values).max() > BLANK:
                s[:, row, column] = values
            else:
                missing.append(name_of(entry))
        advice = "Show a live trace of each on the analyser, or switch on a full calibration of these ports."
        none = "the analyser measured none of {entries}"
        if not s.any():
            raise refusal("nothing-measured", none, advice, entries=missing, path=link.resource)
        notes = [*self._calibration_notes(ports), *self.notes]
        if missing:
            cause = "Not measured, and left as zeros: {names}."
            note = Finding("not-measured", cause, advice, names=missing)
            notes.append(note.without_advice() if link.is_serial else note)  # A NanoVNA drives only one port.
        z0 = np.broadcast_to(np.array(self.z0, complex), len(ports))
        with naming(link.resource):
            return Recording(frequency, s, z0, notes=tuple(notes)).to_sweep(link.resource, None)

    def _calibration_notes(self, ports: Sequence[int]) -> list[Finding]:
        if self.calibrated is None:
            cause = "The analyser did not say whether it is calibrated."
            return [Finding("calibration-unknown", cause, "Look for the correction mark on its screen.")]
        if not self.calibrated:
            cause = "The data are uncalibrated: the analyser's correction was off."
            return [Finding("uncalibrated", cause, "Calibrate it before you trust a result.")]
        found = _COVERED.search(self.method)
        covered = map(int, found[2] or re.findall(r"\d+", found[1])) if found else ports
        if _RESPONSE.search(self.method) or not set(ports) <= set(covered):
            cause = "The data are partly uncalibrated: the calibration is only {method!q}."
            advice = "Make a full calibration of these ports."
            return [Finding("partly-calibrated", cause, advice, method=self.method)]
        return []


def name_of(entry: Entry) -> str:
    """An entry's name, such as S21."""
    return f"S{entry[0]}{'_' * (max(entry) > 9)}{entry[1]}"


def entry_of(name: str) -> Entry | None:
    """The entry that an analyser's name stands for, if it is an S-parameter.

    >>> entry_of("S21"), entry_of("S0112"), entry_of("Sdd21")
    ((2, 1), (1, 12), None)
    """
    found = re.fullmatch(r"S(?:(\d)(\d)|(\d\d)(\d\d)|(\d+)_(\d+))", name.strip("'\" ").upper())
    if not found:
        return None
    row, column = map(int, filter(None, found.groups()))
    return row, column
