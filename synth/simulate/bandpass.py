"""The choice of form for a coupling matrix's circuit, and the verification of that circuit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.circuit.bandpass import FORMS, bandpass_circuit, circuit_response
from synth.circuit.graph import Circuit
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.findings import Call, Finding
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve
from synth.simulate.verification import Verification, verify_circuit

_RESONATOR_LIMIT = 1e-2  # The resonator form's error grows as the band squared, and passes this near 5 %.
_CIRCUIT_LIMIT = 2e-2  # Twice that, which leaves room for the error of the port extensions' circuits.
_POINTS = 401  # Across the usual span, this puts over a hundred in the pass band.


def choose_circuit(
    matrix: CouplingMatrix,
    *,
    form: str = "auto",
    extensions: Sequence[PortExtension] = (),
    z0: Sequence[float] = (50.0, 50.0),
    span: tuple[float, float] | None = None,
) -> Circuit:
    """The matrix's circuit. "auto" is the resonator form wherever that is accurate and stable."""
    if form == "auto":
        resonators = bandpass_circuit(matrix, span=span)
        unfit = resonators.graph["ac_only"] or _error(resonators, matrix) > _RESONATOR_LIMIT
        form = "state-space" if unfit else "resonators"
    return bandpass_circuit(matrix, form=form, extensions=extensions, z0=z0, span=span)


def verify_bandpass(
    circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension] = ()
) -> Verification:
    """Verify a circuit from `choose_circuit` against its matrix."""
    frequency = _frequencies(circuit)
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
    if extensions and (passes(form, ()) or passes(other, ())):
        cause = "The port extensions vary too fast over the span for their circuits to follow."
        return Finding("extensions-inexact", cause, "Leave them out of the netlist.", Call(port_delays=None))
    cause = "Neither form of circuit follows this matrix over the whole span."
    return Finding("no-accurate-form", cause, "Simulate with its Touchstone file instead.")


def _frequencies(circuit: Circuit) -> Array:
    low, high = circuit.graph["span"]
    return np.linspace(low, high, _POINTS)


def _error(circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension] = ()) -> float:
    """The largest |ΔS| between a circuit and its matrix, by the nodal solver."""
    frequency = _frequencies(circuit)
    return float(abs(solve(circuit, frequency) - circuit_response(matrix, frequency, extensions)).max())
