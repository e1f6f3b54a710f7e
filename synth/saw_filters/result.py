"""A surface-acoustic-wave filter."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.mask import Mask
from synth.data.result import CheckedResult
from synth.saw_filters.cells import Cells, outputs, to_waves
from synth.saw_filters.realisation import electrical_system

if TYPE_CHECKING:
    from synth.darlington.completion import Completion

MAX_COMPLETED = 24  # Cells. With many more, the double zeros of I − S S* crowd too closely to be counted.


class Margins(NamedTuple):
    """A mask, with each band's least margin in dB and the frequency of that."""

    mask: Mask
    decibels: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Saw(CheckedResult):
    """Two transducers with a gap between them; `cells` holds the three numbers of cells.

    `r` is each cell's reflection, and `g` its electroacoustic coefficient, for ports of unit conductance. A
    cell is one wavelength long at `f0` hertz, so that z = exp(2πj f/f0).
    """

    r: Array = field(repr=False)
    g: Array = field(repr=False)
    cells: tuple[int, int, int]
    f0: float
    checks: tuple[Check, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    _margins: Margins | None = field(default=None, repr=False)

    def mixed_matrix(self, frequency: ArrayLike) -> Array:
        """[M α; β Y] at frequencies in hertz, as (frequency, 4, 4).

        It takes the waves that come in at the left and the right, and the two voltages, to the waves that go
        out there and the two currents.
        """
        z = np.exp(2j * np.pi * np.atleast_1d(np.asarray(frequency, float)) / self.f0)
        return outputs(cells_of(self), z, np.eye(4))

    def global_matrix(self, frequency: ArrayLike) -> Array:
        """The symmetric, unitary S of all four ports: the acoustic ones first, and then the electrical."""
        return to_waves(self.mixed_matrix(frequency))

    def response(self, frequency: ArrayLike) -> Array:
        """The electrical S = (Y + I)⁻¹ (I − Y), as (frequency, 2, 2). The transfer function T is S₁₂."""
        return self.global_matrix(frequency)[:, 2:, 2:]

    def complete(self) -> "Completion":
        """The least symmetric lossless completion of the electrical S alone, in s = (z − 1)/(z + 1).

        Its degree is n + κ, which is 2N − 2 in general, where the filter itself has 2N.
        """
        from synth.darlington.completion import complete

        if len(self.r) > MAX_COMPLETED:
            raise InputError(f"{len(self.r)} cells are too many to complete", f"Use at most {MAX_COMPLETED}.")
        return complete(electrical_system(cells_of(self)))


def cells_of(saw: Saw) -> Cells:
    """A filter's cells, for computing."""
    return Cells(saw.r, saw.g, saw.cells[0])


def margins_of(saw: Saw) -> Margins | None:
    """How a filter stands against its mask, if it has one."""
    return saw._margins
