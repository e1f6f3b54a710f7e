"""A rational model of an N-port, as resistors, capacitors and controlled sources."""

import numpy as np

from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.state_space import add_state_space
from synth.rational.model import RationalModel


def macromodel_circuit(model: RationalModel, *notes: str) -> Circuit:
    """The circuit of the minimal state space, with each port referred to its own impedance.

    Each state is scaled to about a volt at its resonance, so that SPICE's default tolerances hold it.
    """
    a, b, c, d = model.state_space()
    drive = np.sqrt((a != 0) @ np.sum(b**2, axis=1))  # The same for both states of a pair.
    scale = -np.diag(a) / drive
    circuit = new_circuit(model.z0, model.span, *notes)
    add_state_space(
        circuit, (a, scale[:, None] * b, c / scale, d), circuit.graph["ports"], circuit.graph["z0"]
    )
    return circuit
