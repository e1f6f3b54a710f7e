"""A lossless completion."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.completion.potapov import PotapovFactor, factors
from synth.darlington.completion.systems import System, values
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.result import CheckedResult


@dataclass(frozen=True, eq=False)
class Completion(CheckedResult):
    """A lossless network whose first ports show a given S when its other ports are matched.

    `system` is its (A, B, C, D) with s in rad/s, balanced so that A + Aᴴ + B Bᴴ = 0; it may be complex.
    `source` is the (A, B, C, D) of S, and `source_degree` its McMillan degree n. `minimal_solution` and
    `maximal_solution` solve the Riccati equation on the states of `source`. Of the zeros of I − S S*,
    2 `axis_zeros` are on the axis, and `odd_zeros` (κ) distinct ones in the right half plane have odd
    multiplicity. `z0` is each port's reference impedance, and `span` the frequencies of interest, in hertz.
    """

    form: str
    system: System = field(repr=False)
    source: System = field(repr=False)
    source_degree: int
    axis_zeros: int
    odd_zeros: int
    minimal_solution: Array = field(repr=False)
    maximal_solution: Array = field(repr=False)
    z0: Array
    span: tuple[float, float]
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def degree(self) -> int:
        """The McMillan degree of the lossless network."""
        return len(self.system.a)

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters of all ports at frequencies in hertz, as (frequency, port, port)."""
        return values(self.system, 2j * np.pi * np.asarray(frequency, float))

    def factors(self) -> tuple[PotapovFactor, ...]:
        """Potapov's factors of degree one: the network is B₁(s) … Bₙ(s) D, with D = `system.d`."""
        return factors(self.system)
