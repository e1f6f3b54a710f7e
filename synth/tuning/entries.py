"""The entries of a matrix that can be tuned: their names, and their size in hertz."""

from functools import lru_cache

import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names
from synth.coupling.topology import Topology
from synth.data.arrays import Array

Entry = tuple[int, int]  # Row and column, with row ≤ column. A resonator has both equal.

_ROUNDING = 1e-9  # What a rotation leaves where a coupling is meant to be zero.
_STEP = 1e-4


@lru_cache(maxsize=16)
def topology_of(matrix: CouplingMatrix) -> Topology:
    """The couplings that a matrix has."""
    return Topology.from_mask(abs(matrix.values) > _ROUNDING)


def entries_of(matrix: CouplingMatrix) -> tuple[Entry, ...]:
    """The resonators in order, then the main line, then the cross couplings."""
    couplings = sorted(topology_of(matrix).couplings, key=lambda pair: pair[1] - pair[0] > 1)
    return (*((k, k) for k in range(1, matrix.order + 1)), *couplings)


def picked(values: Array, entries: tuple[Entry, ...]) -> Array:
    """Some entries of a matrix, or of each in a stack."""
    rows, columns = np.transpose(entries)
    return values[..., rows, columns]


def placed(numbers: Array, entries: tuple[Entry, ...], order: int) -> Array:
    """The symmetric matrix, or stack of them, that holds the numbers at the entries and zero elsewhere."""
    rows, columns = np.transpose(entries)
    values = np.zeros((*numbers.shape[:-1], order + 2, order + 2))
    values[..., rows, columns] = values[..., columns, rows] = numbers
    return values


def label(entry: Entry, order: int) -> str:
    """An entry as a screw log writes it.

    >>> label((3, 3), 4), label((4, 5), 4)
    ('3', '4-L')
    """
    names = node_names(order)
    return "-".join(names[node] for node in sorted(set(entry)))


def entry_name(entry: Entry, order: int) -> str:
    """An entry in words, such as "resonator 3" or "coupling S-1"."""
    return f"{'resonator' if entry[0] == entry[1] else 'coupling'} {label(entry, order)}"


def in_hertz(numbers: Array, entries: tuple[Entry, ...], like: CouplingMatrix) -> Array:
    """Values of the entries as resonant frequencies and coupling bandwidths, in the band of `like`."""
    rows, columns = np.transpose(entries)
    at_port = (rows == 0) != (columns == like.order + 1)
    resonances = like.band.frequency(-numbers / (1 + like.slope.diagonal()[rows]))
    return np.where(rows == columns, resonances, like.bw * numbers * np.where(at_port, abs(numbers), 1))


def hertz_per_unit(numbers: Array, entries: tuple[Entry, ...], like: CouplingMatrix) -> Array:
    """The derivative of `in_hertz`, by central differences."""
    above, below = (in_hertz(numbers + step, entries, like) for step in (_STEP, -_STEP))
    return (above - below) / (2 * _STEP)
