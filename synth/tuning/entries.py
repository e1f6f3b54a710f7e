"""The tunable entries of a coupling matrix, which are its resonators and couplings, and their errors.

On the bench an entry M is a frequency. A resonator resonates where Ω (1 + slope) + M = 0, so a positive M is
a resonator tuned low. A coupling has the bandwidth bw·M between two resonators, and bw·M² at a port.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from synth.coupling.bands import is_line_of_cavities
from synth.coupling.line import with_cavities_moved
from synth.coupling.matrix import CouplingMatrix, entry_name, node_names, standard_errors
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.wording import si_prefix

Entry = tuple[int, int]  # Row and column, with row ≤ column. A resonator has both equal.

NEGLIGIBLE = 5e-4  # An error in M this small costs about 0.1 dB of a return loss of 22 dB.

_ROUNDING = 1e-9  # A smaller coupling is the rounding error that a similarity transform leaves of a zero.
_DIFFERENCE_STEP = 1e-4  # In M: far above rounding, and far below the range over which `in_hertz` bends.
CERTAIN = 2  # Standard errors beyond which an error's sign is stated as a fact, which is 95 % confidence.
_STATES = {
    "raise": "{} low",
    "lower": "{} high",
    "weaken": "{} too strong",
    "strengthen": "{} too weak",
    "reverse": "{} off, with the wrong sign",
}


@lru_cache(maxsize=16)
def topology_of(matrix: CouplingMatrix) -> Topology:
    """The couplings that a matrix has."""
    return Topology.from_mask(couplings_of(matrix))


def couplings_of(matrix: CouplingMatrix) -> Array:
    """The mask of the entries that a matrix has, even if they are undetermined and were left at zero."""
    present = (abs(matrix.values) > _ROUNDING) | np.isinf(standard_errors(matrix))
    np.fill_diagonal(present, [False, *[True] * matrix.order, False])
    return present


def entries_of(matrix: CouplingMatrix) -> tuple[Entry, ...]:
    """The resonators in order, then the main line, then the cross couplings."""
    couplings = sorted(topology_of(matrix).couplings, key=lambda pair: pair[1] - pair[0] > 1)
    return (*((k, k) for k in range(1, matrix.order + 1)), *couplings)


def screws_of(matrix: CouplingMatrix) -> tuple[Entry, ...]:
    """The entries that can be adjusted. A notch cavity has two: its own, and its larger port coupling."""
    entries, order = entries_of(matrix), matrix.order
    if not is_line_of_cavities(matrix):
        return entries
    at_source = abs(matrix.values[0]) >= abs(matrix.values[-1])
    return *entries[:order], *((0, k) if at_source[k] else (k, order + 1) for k in range(1, order + 1))


def adjusted(matrix: CouplingMatrix, entries: tuple[Entry, ...], changes: Array) -> Array:
    """The values after changes, or a stack of them, to some `screws_of`. A cavity's other entries follow."""
    order = matrix.order
    if not (is_line_of_cavities(matrix) and len(entries) == 2 * order):
        return matrix.values + scatter(changes, entries, order)
    factors = 1 + changes[..., order:] / gather(matrix.values, entries[order:])
    return with_cavities_moved(matrix.values, changes[..., :order], factors)


def gather(values: Array, entries: tuple[Entry, ...]) -> Array:
    """Some entries of a matrix, or of each matrix in a stack."""
    rows, columns = np.transpose(entries)
    return values[..., rows, columns]


def scatter(numbers: Array, entries: tuple[Entry, ...], order: int) -> Array:
    """The symmetric matrix, or stack of them, that holds the numbers at the entries and zero elsewhere."""
    rows, columns = np.transpose(entries)
    values = np.zeros((*numbers.shape[:-1], order + 2, order + 2))
    values[..., rows, columns] = values[..., columns, rows] = numbers
    return values


def entry_errors(matrix: CouplingMatrix, entries: tuple[Entry, ...]) -> Array:
    """The entries' standard errors: zero for a design, and infinite where the data did not determine them."""
    return gather(standard_errors(matrix), entries)


def determined_values(matrices: Sequence[CouplingMatrix], entries: tuple[Entry, ...]) -> Array:
    """The entries' values as (matrix, entry), with NaN for those that are undetermined."""
    known = np.isfinite([entry_errors(matrix, entries) for matrix in matrices])
    return np.where(known, [gather(matrix.values, entries) for matrix in matrices], np.nan)


def in_hertz(numbers: Array, entries: tuple[Entry, ...], like: CouplingMatrix) -> Array:
    """Values of the entries as resonant frequencies and coupling bandwidths, in the band of `like`."""
    rows, columns = np.transpose(entries)
    at_port = (rows == 0) != (columns == like.order + 1)
    resonances = like.band.frequency(-numbers / (1 + like.slope.diagonal()[rows]))
    return np.where(rows == columns, resonances, like.bw * numbers * np.where(at_port, abs(numbers), 1))


def hertz_per_unit(numbers: Array, entries: tuple[Entry, ...], like: CouplingMatrix) -> Array:
    """The derivative of `in_hertz`, by central differences."""
    above, below = (in_hertz(numbers + step, entries, like) for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP))
    return (above - below) / (2 * _DIFFERENCE_STEP)


@dataclass(frozen=True)
class Deviation:
    """One resonator or coupling against the target's. `between` names its nodes, twice for a resonator.

    `delta` is measured minus target in normalised units, and `error_hz` the same as a resonant frequency or a
    coupling bandwidth. Each has its standard error. Where the data do not determine the entry, the two
    differences are NaN and the standard errors infinite.
    """

    name: str
    between: tuple[str, str]
    delta: float
    uncertainty: float
    error_hz: float
    uncertainty_hz: float
    words: str


def deviations(
    target: CouplingMatrix, entries: tuple[Entry, ...], deltas: Array, errors: Array
) -> list[Deviation]:
    """The entries' differences from the target and their standard errors, in hertz and in words too."""
    goals, nodes = gather(target.values, entries), node_names(target.order)
    hertz = in_hertz(goals + deltas, entries, target) - in_hertz(goals, entries, target)
    spreads = errors * abs(hertz_per_unit(goals + np.nan_to_num(deltas), entries, target))
    found = []
    for k, entry in enumerate(entries):
        name, amount = entry_name(entry, target.order), bench_amount(abs(hertz[k]), spreads[k], target)
        state = _state(entry, goals[k], deltas[k], errors[k]).format(amount)
        numbers = float(deltas[k]), float(errors[k]), float(hertz[k]), float(spreads[k])
        found.append(Deviation(name, (nodes[entry[0]], nodes[entry[1]]), *numbers, f"{name} {state}"))
    return found


def remedy(entry: Entry, goal: float, delta: float) -> str:
    """The verb that corrects an entry. "raise" and "lower" speak of a resonator's frequency."""
    if entry[0] == entry[1]:
        return "raise" if delta > 0 else "lower"
    if goal * (goal + delta) < 0:
        return "reverse"
    return "weaken" if goal * delta > 0 else "strengthen"


def _state(entry: Entry, goal: float, delta: float, error: float) -> str:
    """What is said of an entry after its name, with a place for the size of its error."""
    if np.isnan(delta):
        return "is undetermined"
    if abs(delta) <= NEGLIGIBLE:
        return "is on target"
    return f"{'is' if abs(delta) > CERTAIN * error else 'may be'} {_STATES[remedy(entry, goal, delta)]}"


def bench_unit(matrix: CouplingMatrix) -> tuple[float, str]:
    """The unit in which a filter's errors are given, and its symbol: MHz, unless the band is narrower."""
    scale, prefix = si_prefix(min(matrix.bw, 1e6))
    return scale, f"{prefix}Hz"


def bench_amount(hertz: float, uncertainty: float, matrix: CouplingMatrix) -> str:
    """A frequency in a filter's `bench_unit`, such as "26.8 MHz"."""
    scale, unit = bench_unit(matrix)
    return f"{rounded(hertz / scale, uncertainty / scale)} {unit}"


def rounded(value: float, uncertainty: float = 0.0, *, sign: bool = False) -> str:
    """A number to three digits, or to two if the third is in doubt.

    >>> rounded(27.24), rounded(27.24, 0.4), rounded(0.000512, sign=True)
    ('27.2', '27', '+0.000512')
    """
    digits = 2 if uncertainty > abs(value) / 100 else 3
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-", sign=sign)
