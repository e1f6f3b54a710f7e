"""A Darlington cascade."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from synth.darlington.cascade.foster import ClosedNetwork, closed_response
from synth.darlington.cascade.response import lumped_points, scattering
from synth.darlington.cascade.sections import Sections
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep


@dataclass(frozen=True, eq=False)
class Cascade(CheckedResult):
    """A circuit of lossless parts, and resistors where power is lost, that follows a `sweep`.

    It is either `sections`, from port 1 on, or for a lossy source a `network` closed by resistors.
    A section is a `Branch` of a ladder, a `Coupled` tee or a `Transformer`. `degree` counts the independent
    inductors and capacitors, and `rms` is the complex error in S.
    """

    sections: Sections
    network: ClosedNetwork | None = field(repr=False)
    degree: int
    sweep: Sweep = field(repr=False)
    rms: float
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters at positive frequencies in hertz, as (frequency, port, port)."""
        points = lumped_points(frequency)
        if self.network:
            return closed_response(self.network, points, self.sweep.z0)
        return scattering(self.sections, points, self.sweep.z0)
