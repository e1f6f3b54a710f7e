"""Each entry's error, in hertz and in words."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names
from synth.data.arrays import Array
from synth.data.wording import si_prefix
from synth.tuning.advice import Deviation
from synth.tuning.entries import Entry, entry_name, hertz_per_unit, in_hertz, picked

NEGLIGIBLE = 5e-4  # An error this small costs about 0.1 dB of a return loss of 22 dB.
_CERTAIN = 2  # Standard errors beyond which an error's sign is stated as a fact.


def bench_unit(matrix: CouplingMatrix) -> tuple[float, str]:
    """The unit in which a filter's errors are given, and its symbol: MHz, unless the band is narrower."""
    scale, prefix = si_prefix(min(matrix.bw, 1e6))
    return scale, f"{prefix}Hz"


def rounded(value: float, uncertainty: float = 0.0, *, sign: bool = False) -> str:
    """A number to three digits, or to two if the third is in doubt.

    >>> rounded(27.24), rounded(27.24, 0.4), rounded(0.000512, sign=True)
    ('27.2', '27', '+0.000512')
    """
    digits = 2 if uncertainty > abs(value) / 100 else 3
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-", sign=sign)


def deviations(
    target: CouplingMatrix, entries: tuple[Entry, ...], deltas: Array, errors: Array
) -> list[Deviation]:
    """The entries' differences from the target, with their standard errors."""
    goals, nodes = picked(target.values, entries), node_names(target.order)
    hertz = in_hertz(goals + deltas, entries, target) - in_hertz(goals, entries, target)
    spreads = errors * abs(hertz_per_unit(goals + np.nan_to_num(deltas), entries, target))
    scale, unit = bench_unit(target)
    found = []
    for k, entry in enumerate(entries):
        name, amount = entry_name(entry, target.order), rounded(abs(hertz[k]) / scale, spreads[k] / scale)
        state = _state(entry, goals[k], deltas[k], errors[k]).format(f"{amount} {unit}")
        numbers = float(deltas[k]), float(errors[k]), float(hertz[k]), float(spreads[k])
        found.append(Deviation(name, (nodes[entry[0]], nodes[entry[1]]), *numbers, f"{name} {state}"))
    return found


def remedy(entry: Entry, goal: float, delta: float) -> str:
    """What corrects an entry, as a verb."""
    if entry[0] == entry[1]:
        return "raise" if delta > 0 else "lower"
    if goal * (goal + delta) < 0:
        return "reverse"
    return "weaken" if goal * delta > 0 else "strengthen"


def _state(entry: Entry, goal: float, delta: float, error: float) -> str:
    if np.isnan(delta):
        return "is undetermined"
    if abs(delta) <= NEGLIGIBLE:
        return "is on target"
    state = {
        "raise": "{} low",
        "lower": "{} high",
        "weaken": "{} too strong",
        "strengthen": "{} too weak",
        "reverse": "{} off, with the wrong sign",
    }[remedy(entry, goal, delta)]
    return f"{'is' if abs(delta) > _CERTAIN * error else 'may be'} {state}"
