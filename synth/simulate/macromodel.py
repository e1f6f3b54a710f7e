"""The verification of a rational model's circuit, which realises the model exactly."""

import numpy as np

from synth.circuit.graph import Circuit
from synth.data.findings import Finding
from synth.rational.model import RationalModel
from synth.simulate.verification import Verification, verify_circuit

POINTS = 401  # Frequencies that are simulated, which is enough to draw the response.
_FEWEST_POINTS = 11  # A wrong element shows at nearly any frequency, so few serve for a large circuit.
_WORK = 4_000_000  # Elements times ports times frequencies that SPICE does in seconds.
_LIMIT = 1e-6  # In S. Only rounding may differ, unless the model's terms are huge and cancel.


def verify_macromodel(model: RationalModel, circuit: Circuit) -> Verification:
    """Simulate a model's circuit at even steps across its span, and compare it with the model."""
    low, high = model.span
    count = int(np.clip(_WORK // (circuit.number_of_edges() * model.ports), _FEWEST_POINTS, POINTS))
    frequency = np.linspace(low or high / (100 * count), high, count)  # An AC analysis cannot start at DC.
    cause = "The model has very large residues that cancel, so its circuit suffers from rounding error."
    advice = Finding("terms-cancel", cause, "Try a lower order or another method.")
    return verify_circuit(circuit, frequency, model.response(frequency), limit=_LIMIT, advice=advice)
