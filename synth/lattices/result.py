"""A digital lattice filter."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.lattices.chain import Chain
from synth.lattices.filtering import Kernel, Stream
from synth.lattices.flow import Flow, signal_flow, structure_checks
from synth.lattices.rounding import Rounded, compare_rounding
from synth.lattices.transfer import Transfer

_ACCURACY = 1e-9  # Of the response, unless a pole is so near the circle that doubles cannot hold it.
_ROUNDINGS = 20  # Coefficients' roundings that add up in the place of one pole, at most.


@dataclass(frozen=True, eq=False)
class Lattice(CheckedResult):
    """A chain of unitary 3×3 `sections`, each with one delay, that ends in the reflection `load`.

    Section k takes (f[k], b[k+1], its state) to (b[k], f[k+1], its next state), where f and b are the forward
    and backward waves. The input is f[0], b[n] = load f[n], and the output is `gain` f[n].

    `sample_rate` is in hertz, and is 1 if none was given. `span` is the range of frequencies in which the
    lattice follows an analogue response, if it was made from one.
    """

    sections: Array = field(repr=False)
    load: complex
    gain: complex
    sample_rate: float
    span: tuple[float, float] | None
    checks: tuple[Check, ...] = field(repr=False)
    notes: tuple[str, ...]
    _transfer: Transfer = field(repr=False)
    _reference: Sweep | None = field(default=None, repr=False)

    @property
    def delays(self) -> int:
        """The number of delays, which is the degree of H."""
        return len(self.sections)

    @property
    def real(self) -> bool:
        """Whether real input gives real output. The waves inside may be complex even so."""
        return self._transfer.real

    def response(self, frequency: ArrayLike) -> Array:
        """H at z = exp(2πj frequency / sample_rate), computed from the sections."""
        return chain_of(self).at(2 * np.pi * np.atleast_1d(np.asarray(frequency, float)) / self.sample_rate)

    def filter(self, signal: ArrayLike) -> Array:
        """The output for a whole signal, from rest."""
        return self.stream().filter(signal)

    def stream(self) -> Stream:
        """A filter at rest, whose `filter` method takes a signal block by block and keeps its state."""
        return Stream(self._kernel)

    def rounded(self, bits: int) -> dict[str, Rounded]:
        """The "lattice", the "direct form" and the "biquads", each with coefficients of `bits` bits."""
        return compare_rounding(chain_of(self), self._transfer, bits, self.sample_rate)

    def signal_flow(self) -> Flow:
        """The networkx graph from "f0" to "y". Each edge has a `gain`, and a `delay` of 0 or 1."""
        return signal_flow(chain_of(self))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(chain_of(self), self.real)


def chain_of(lattice: Lattice) -> Chain:
    """A lattice's coefficients."""
    return Chain(lattice.sections, lattice.load, lattice.gain)


def transfer_of(lattice: Lattice) -> Transfer:
    """The zeros and poles that a lattice was made for."""
    return lattice._transfer


def reference_of(lattice: Lattice) -> Sweep | None:
    """The analogue transmission that a lattice was made to follow, as a one-port."""
    return lattice._reference


def checked_lattice(chain: Chain, transfer: Transfer, sample_rate: float) -> Lattice:
    """The lattice of these coefficients, with the checks of its structure and of its response."""
    checks = (*structure_checks(chain, len(transfer.poles)), response_check(chain, transfer))
    return Lattice(
        frozen(chain.sections, complex), chain.load, chain.gain, sample_rate, None, checks, (), transfer
    )


def response_check(chain: Chain, transfer: Transfer) -> Check:
    """The sections' response against H in pole-zero form, all round the circle."""
    angles = transfer.angles()
    wanted = transfer.at(angles)
    error = abs(chain.at(angles) - wanted).max() / abs(wanted).max()
    return Check("lattice against H(z)", float(error), attainable(transfer), "largest |ΔH| / peak")


def attainable(transfer: Transfer) -> float:
    """The relative accuracy of H that can be asked of coefficients in double precision."""
    damping = 1 - abs(transfer.poles).max(initial=0)
    return float(max(_ACCURACY, _ROUNDINGS * np.finfo(float).eps / damping))
