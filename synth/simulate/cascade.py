"""Verification of cascades, lines and ladders: the netlist in SPICE, against the sections' ABCD matrices."""

from collections.abc import Callable

import numpy as np

from synth.circuit.graph import Circuit
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.data.mask import Mask
from synth.data.sweep import Sweep
from synth.estimation.thinning import informative_samples
from synth.simulate.portability import relax_ideal_parts, relaxation_error, state_stray_loss
from synth.simulate.verification import Verification, verify_circuit

_Response = Callable[[Array], Array]

_LIMIT = 1e-6  # The graph and the sections are one circuit, so they differ only by rounding.
# A very narrow band magnifies even the least gap in K and the least DC resistors. They may cost 0.01 dB.
_MOST_RELAXED = 1e-3
_POINTS = 1001  # A sweep up to this long is simulated whole, and a fitted ladder at so many even steps.
_THINNED_POINTS = 400  # Of a longer sweep: fewer, since SPICE is slower at uneven steps.
_MASK_POINTS = 801  # Spread over a mask's whole span, and as many again shared among its intervals.


def made_portable(circuit: Circuit, sweep: Sweep) -> Circuit:
    """A circuit of ideal parts, made ready for any SPICE at the frequencies of its sweep."""
    frequency = telling_frequencies(sweep)
    return state_stray_loss(relax_ideal_parts(circuit, frequency), frequency)


def verify_cascade(circuit: Circuit, response: _Response, data: Sweep) -> Verification:
    """A cascade of parts or of lines, at the frequencies of the data that it follows."""
    return _verify(circuit, response, telling_frequencies(data), "its values")


def telling_frequencies(data: Sweep) -> Array:
    """The frequencies of a sweep, or the most informative ones of a long sweep."""
    return (
        data.frequency
        if len(data.frequency) <= _POINTS
        else data.frequency[informative_samples(data.s, _THINNED_POINTS)]
    )


def verify_ladder(
    circuit: Circuit, response: _Response, span: tuple[float, float], mask: Mask | None = None
) -> Verification:
    """A ladder over a span in hertz, and at every edge of its mask if it has one."""
    frequency = mask_frequencies(mask, span) if mask else np.linspace(*span, _POINTS)
    return _verify(circuit, response, frequency, "ladder")


def mask_frequencies(mask: Mask, span: tuple[float, float]) -> Array:
    """Even runs from each edge of a mask to the next, so that SPICE is asked at the edges themselves."""
    low, high = span
    ends = np.array([low, *mask.edges, high])
    counts = np.ceil(_MASK_POINTS * (np.diff(ends) / (high - low) + 1 / len(ends))).astype(int) + 1
    return np.unique(np.concatenate(list(map(np.linspace, ends, ends[1:], counts))))


def _verify(circuit: Circuit, response: _Response, frequency: Array, against: str) -> Verification:
    advice = Finding(
        "values-beyond-precision",
        "The element values span too many decades for a simulator's precision.",
        "Simulate with the Touchstone file instead.",
    )
    limit = min(max(_LIMIT, 2 * relaxation_error(circuit, frequency)), _MOST_RELAXED)
    return verify_circuit(
        circuit, frequency, response(frequency), limit=limit, against=against, advice=advice
    )
