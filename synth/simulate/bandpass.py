"""The choice of form for a coupling matrix's circuit, and the verification of that circuit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.circuit.bandpass import FORMS, bandpass_circuit, bandpass_span, circuit_response
from synth.circuit.graph import Circuit
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.findings import Call, Finding
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve
from synth.simulate.portability import state_stray_loss
from synth.simulate.verification import Verification, verify_circuit

_RESONATOR_LIMIT = 1e-2  # The resonator form's error grows as the band squared, and passes this near 5 %.
_CIRCUIT_LIMIT = 2e-2  # Twice that, which leaves room for the error of the port extensions' circuits.
_POINTS = 401  # Across the usual span, this puts over a hundred in the pass band.
_OUTER_POINTS = 101  # On each side of the usual span, where the response is smooth.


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
            return bandpass_circuit(matrix, form="state-space", extensions=extensions, z0=z0, span=span)
    return circuit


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
            else "The state-space form cannot follow this matrix."
        )
        return Finding("form-inaccurate", cause, "Use {cure}.", Call(form=other), form=form)
    for each in (form, other) if extensions else ():
        if passes(each, ()):
            cause = "The port extensions vary too fast over the span for their circuits to follow."
            cure = Call(port_delays=None) if each == form else Call(port_delays=None, form=each)
            return Finding("extensions-inexact", cause, "Leave them out of the netlist.", cure)
    cause = "Neither form of circuit follows this matrix over the whole span."
    return Finding("no-accurate-form", cause, "Simulate with its Touchstone file instead.")


def _frequencies(circuit: Circuit, matrix: CouplingMatrix) -> Array:
    """Even steps across the span; and more around the pass band, where a wide span would leave it few."""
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
