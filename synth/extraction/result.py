"""What an extraction returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix, transmission_zeros
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.estimation.port_extension import PortExtension
from synth.extraction.branches import Branches
from synth.extraction.uncertainty import Posterior
from synth.extraction.units import matrix_of, response_of


@dataclass(frozen=True, eq=False)
class Extraction(CheckedResult):
    """A coupling matrix fitted to a sweep, behind one feed line on each port.

    `sweep` is the part of the data that was fitted, `rms` the complex error over it, and `noise` the part of
    that error which is white. `matrix.uncertainty`, and the three fields that end in `_uncertainty`,
    are standard errors: infinite where the data do not determine a value. The first of `checks` is
    "matrix against data". `notes` are sentences for the user.
    """

    matrix: CouplingMatrix
    topology: Topology
    feeds: tuple[PortExtension, PortExtension]
    sweep: Sweep = field(repr=False)
    rms: float
    noise: float
    unloaded_q_uncertainty: Array = field(repr=False)
    slope_uncertainty: Array = field(repr=False)
    feeds_uncertainty: tuple[PortExtension, PortExtension] = field(repr=False)
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    _branches: Branches = field(repr=False)

    @property
    def transmission_zeros(self) -> Array:
        """The finite zeros of the lossless S21, as values of Ω; complex ones shape the group delay."""
        return np.asarray(transmission_zeros(self.matrix.values))

    @cached_property
    def solutions(self) -> tuple[CouplingMatrix, ...]:
        """The matrices of this topology that fit equally well, `matrix` first, each with its own errors."""
        band, rivals = self.matrix.band, self._branches.rivals
        return self.matrix, *(matrix_of(fit.state, band, Posterior(fit).errors.values) for fit in rivals)

    def response(self, frequency: ArrayLike) -> Array:
        """The model of the data: the matrix's response with any spurious modes, seen through the feeds."""
        return response_of(self._branches.fit.state, self.matrix.band, frequency)
