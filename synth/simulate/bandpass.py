"""The choice of a coupling matrix's circuit, and its proof."""

from collections.abc import Sequence

import numpy as np

from synth.circuit.bandpass import bandpass_circuit, circuit_response
from synth.circuit.graph import Circuit
from synth.coupling.matrix import CouplingMatrix
from synth.estimation.port_extension import PortExtension
from synth.simulate.nodal import solve
from synth.simulate.verification import Verification, verify_circuit

_RESONATOR_LIMIT = 1e-2  # The resonator form's error grows as the band squared, and passes this near 5 %.
_CIRCUIT_LIMIT = 2e-2  # Leaves room for the port sections.
_POINTS = 401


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
        trial = bandpass_circuit(matrix, span=span)
        low, high = trial.graph["span"]
        frequency = np.linspace(low, high, _POINTS)
        error = abs(solve(trial, frequency) - circuit_response(matrix, frequency)).max()
        form = "state-space" if trial.graph["ac_only"] or error > _RESONATOR_LIMIT else "resonators"
    return bandpass_circuit(matrix, form=form, extensions=extensions, z0=z0, span=span)


def verify_bandpass(
    circuit: Circuit, matrix: CouplingMatrix, extensions: Sequence[PortExtension] = ()
) -> Verification:
    """Prove a circuit from `choose_circuit` against its matrix."""
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, _POINTS)
    wide = circuit.graph["form"] == "resonators"
    advice = (
        "The band is too wide for this form; use --form state-space." if wide else "Try --form resonators."
    )
    expected = circuit_response(matrix, frequency, extensions)
    return verify_circuit(circuit, frequency, expected, limit=_CIRCUIT_LIMIT, against="matrix", advice=advice)
