"""`Lattice`: a digital lattice filter and its checks. It can filter a signal and round its coefficients."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.result import CheckedResult
from synth.data.sweep import Sweep
from synth.lattices.filtering import Kernel, Stream
from synth.lattices.rounding import Rounded, compare_rounding
from synth.lattices.structure import Coefficients, SignalFlow, response_check, signal_flow, structure_checks
from synth.lattices.transfer import TransferFunction


@dataclass(frozen=True, eq=False)
class Lattice(CheckedResult):
    """A digital filter as a chain of lossless sections with one delay each. `lattice` returns one.

    Section k takes (f[k], b[k+1], its state) to (b[k], f[k+1], its next state), where f and b are the forward
    and backward waves. The input is f[0], b[n] = `load` f[n], and the output is `gain` f[n].

    Attributes
    ----------
    sections : ndarray, shape (n, 3, 3)
        The unitary matrix of each section, from the input on. Its middle element is zero.
    load : complex
        The reflection coefficient that ends the chain.
    gain : complex
        The factor from the last forward wave to the output.
    sample_rate : float
        In hertz; 1 if none was given.
    span : (float, float) or None
        The frequencies, in hertz, between which the lattice matches an analogue response, if it was made
        from one.
    checks : tuple
        That it has one delay for each pole, no delay-free loop, lossless sections and the right response.
        `passed` is true if all hold.
    notes : tuple of str
        Remarks and warnings about the lattice.

    Examples
    --------
    >>> import synth
    >>> smoother = synth.lattice(numerator=[1, 1], denominator=[1, -0.5])
    >>> smoother.sections.shape, abs(smoother.response([0, 0.5])).round(9).tolist()
    ((1, 3, 3), [4.0, 0.0])
    >>> stream = smoother.stream()
    >>> stream.filter([1, 0]).round(9).tolist(), stream.filter([0, 0]).round(9).tolist()
    ([1.0, 1.5], [0.75, 0.375])
    """

    sections: Array = field(repr=False)
    load: complex
    gain: complex
    sample_rate: float
    span: tuple[float, float] | None
    checks: tuple[Check, ...] = field(repr=False)
    notes: tuple[Finding, ...]
    _transfer: TransferFunction = field(repr=False)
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
        """The frequency response, computed from the sections.

        Parameters
        ----------
        frequency : array_like
            Frequencies, in hertz; with the default sample rate of 1, in cycles per sample.

        Returns
        -------
        numpy.ndarray
            H at z = exp(2πj frequency / sample_rate).
        """
        return coefficients_of(self).at(
            2 * np.pi * np.atleast_1d(np.asarray(frequency, float)) / self.sample_rate
        )

    def filter(self, signal: ArrayLike) -> Array:
        """Filter a whole signal, from a zero initial state.

        Parameters
        ----------
        signal : array_like
            The samples of one channel, real or complex.

        Returns
        -------
        numpy.ndarray
            As many output samples. They are real if the filter and the signal are.
        """
        return self.stream().filter(signal)

    def stream(self) -> Stream:
        """A filter with zero initial state, whose `filter` method keeps its state from block to block."""
        return Stream(self._kernel)

    def rounded(self, bits: int) -> dict[str, Rounded]:
        """Compare the effect of coefficient quantisation on three structures.

        Parameters
        ----------
        bits : int
            The word length of each coefficient, sign included, from 2 to 48.

        Returns
        -------
        dict
            For "lattice", "direct form" and "biquads": the `response` at each `frequency`, its largest
            `error` relative to the peak of |H|, the largest `pole_radius`, and whether it is `stable`.
        """
        return compare_rounding(coefficients_of(self), self._transfer, bits, self.sample_rate)

    def signal_flow(self) -> SignalFlow:
        """The networkx graph from "f0" to "y". Each edge has a `gain`, and a `delay` of 0 or 1."""
        return signal_flow(coefficients_of(self))

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel(coefficients_of(self), self.real)


def coefficients_of(lattice: Lattice) -> Coefficients:
    """A lattice's coefficients."""
    return Coefficients(lattice.sections, lattice.load, lattice.gain)


def transfer_of(lattice: Lattice) -> TransferFunction:
    """The zeros and poles that a lattice was made for."""
    return lattice._transfer


def reference_of(lattice: Lattice) -> Sweep | None:
    """The analogue transmission that a lattice was made to follow, as a one-port."""
    return lattice._reference


def checked_lattice(coefficients: Coefficients, transfer: TransferFunction, sample_rate: float) -> Lattice:
    """The lattice of these coefficients, with the checks of its structure and of its response."""
    checks = (*structure_checks(coefficients, len(transfer.poles)), response_check(coefficients, transfer))
    return Lattice(
        frozen(coefficients.sections, complex),
        coefficients.load,
        coefficients.gain,
        sample_rate,
        None,
        checks,
        (),
        transfer,
    )
