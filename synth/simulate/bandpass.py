"""The choice of form for a coupling matrix's circuit, and the verification of that circuit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.circuit.bandpass import FORMS, bandpass_circuit, bandpass_span, circuit_response
from synth.circuit.graph import Circuit
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.findings import Call, Finding
from synth.estimation.agreement import STOP_BAND_LIMIT
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve
from synth.simulate.portability import state_stray_loss
from synth.simulate.verification import Verification, verify_circuit

_RESONATOR_LIMIT = 1e-2  # The resonator form's error grows as the band squared, and passes this near 5 %.
_CIRCUIT_LIMIT = 2e-2  # Twice that, which leaves room for the error of the port extensions' circuits.
_POINTS = 401  # Across the usual span, this puts over a hundred in the passband.
_OUTER_POINTS = 101  # On each side of the usual span, where the response is smooth.
_FARTHEST = 2.0  # An open-ended stopband is compared up to this ratio to f0. No matrix holds further out.
_SHORTFALL_DB = 0.1  # A netlist that misses a stopband's limit by less is taken to meet it.


def choose_circuit(
    matrix: CouplingMatrix,
    *,
    form: str = "auto",
    extensions: Sequence[PortExtension] = (),
    z0: Sequence[float] = (50.0, 50.0),
    span: tuple[float, float] | None = None,
) -> Circuit:
    """The matrix's circuit. "auto" is the resonator form where that is accurate and stable in any SPICE."""
    tried = "resonators" if form == "auto" else form
    circuit = bandpass_circuit(matrix, form=tried, extensions=extensions, z0=z0, span=span)
    state_stray_loss(circuit, _frequencies(circuit, matrix))
    if form == "auto":
        bare = bandpass_circuit(matrix, span=span) if extensions else circuit
        if circuit.graph["ac_only"] or circuit.graph["cautions"] or _error(bare, matrix) > _RESONATOR_LIMIT:
            circuit = bandpass_circuit(matrix, form="state-space", extensions=extensions, z0=z0, span=span)
    circuit.graph["cautions"] += _rejection_cautions(circuit, matrix, extensions)
    return circuit


def _rejection_cautions(
    circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension]
) -> list[Finding]:
    """A caution if, in a stopband of the matrix's mask, the circuit's least rejection is not the matrix's.

    Verification cannot show that: it limits |ΔS|, not decibels, and a stopband may lie beyond its span.
    """
    mask = matrix.specification.mask if matrix.specification else None
    if not (mask and mask.stops):
        return []
    low, high = np.arcsinh(matrix.band.lowpass([matrix.f0 / _FARTHEST, matrix.f0 * _FARTHEST]))
    steps = matrix.band.frequency(np.sinh(np.linspace(low, high, _POINTS)))
    frequency = np.unique(np.r_[steps, mask.edges])
    own, wanted = (
        mask.margins(frequency, s[:, 1, 0])
        for s in (solve(circuit, frequency), circuit_response(matrix, frequency, extensions))
    )
    misleads = (abs(own - wanted) > STOP_BAND_LIMIT) | (
        (own < -_SHORTFALL_DB) & (wanted > -_SHORTFALL_DB / 2)
    )
    found = [k for k, band in enumerate(mask.bands) if band.kind == "stop" and misleads[k]]
    if not found:
        return []
    worst = max(found, key=lambda k: abs(own[k] - wanted[k]))
    band = mask.bands[worst]
    return [
        Finding(
            "netlist-rejection-differs",
            "The netlist is accurate only near the centre frequency. In the stopband {band}, its least "
            "rejection is {netlist_db:.1f} dB, and the matrix's is {matrix_db:.1f} dB.",
            "Take the rejection from the matrix, not from SPICE.",
            band=band.span,
            netlist_db=float(band.loss_db + own[worst]),
            matrix_db=float(band.loss_db + wanted[worst]),
        )
    ]


def verify_bandpass(
    circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension] = ()
) -> Verification:
    """Verify a circuit from `choose_circuit` against its matrix."""
    frequency = _frequencies(circuit, matrix)
    expected = circuit_response(matrix, frequency, extensions)
    found = verify_circuit(circuit, frequency, expected, limit=_CIRCUIT_LIMIT, against="matrix")
    checks = [
        replace(check, advice=_diagnosis(circuit, matrix, extensions))
        if check.name == "circuit against matrix" and not check.passed
        else check
        for check in found.checks
    ]
    return replace(found, checks=tuple(checks))


def _diagnosis(circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension]) -> Finding:
    """Why a circuit misses its matrix. A cure is given only after its circuit has been seen to pass."""
    form, z0, span = (circuit.graph[key] for key in ("form", "z0", "span"))
    [other] = set(FORMS) - {form}

    def passes(form: str, extensions: Sequence[PortExtension]) -> bool:
        candidate = bandpass_circuit(matrix, form=form, extensions=extensions, z0=z0, span=span)
        return _error(candidate, matrix, extensions) <= _CIRCUIT_LIMIT

    if passes(other, extensions):
        cause = (
            "The band is too wide for the resonator form."
            if form == "resonators"
            else "The state-space form is not accurate for this matrix."
        )
        return Finding("form-inaccurate", cause, "Use {cure}.", Call(form=other), form=form)
    for each in (form, other) if extensions else ():
        if passes(each, ()):
            cause = "The port extensions vary too fast over the span to be modelled as circuits."
            cure = Call(port_delays=None) if each == form else Call(port_delays=None, form=each)
            return Finding("extensions-inexact", cause, "Leave them out of the netlist.", cure)
    cause = "Neither form of circuit reproduces this matrix's response over the whole span."
    return Finding("no-accurate-form", cause, "Simulate with its Touchstone file instead.")


def _frequencies(circuit: Circuit, matrix: CouplingMatrix) -> Array:
    """Even steps across the span; and more around the passband, where a wide span would leave it few."""
    low, high = circuit.graph["span"]
    first, last = np.clip(bandpass_span(matrix), low, high)
    if not 0 < last - first < (high - low) / 2:
        return np.linspace(low, high, _POINTS)
    edges = [low, first, last, high]
    return np.unique(
        np.concatenate(list(map(np.linspace, edges, edges[1:], [_OUTER_POINTS, _POINTS, _OUTER_POINTS])))
    )


def _error(circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension] = ()) -> float:
    """The largest |ΔS| between a circuit and its matrix, by the nodal solver."""
    frequency = _frequencies(circuit, matrix)
    return float(abs(solve(circuit, frequency) - circuit_response(matrix, frequency, extensions)).max())
