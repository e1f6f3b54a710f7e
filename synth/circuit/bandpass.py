"""The circuit of a coupling matrix, in either form, with or without its port delays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.circuit.feeds import add_feed
from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.mapped_poles import CIRCUIT_SIGNS, mapped_system
from synth.circuit.resonators import add_resonators
from synth.circuit.state_space import add_state_space
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.data.wording import format_quantity
from synth.estimation.port_extension import PortExtension, extend_ports

FORMS = ("resonators", "state-space")
MODELLED_LOWPASS = 3.0  # Circuits are built and verified for |Ω| up to this, unless a span is given.


def bandpass_span(matrix: CouplingMatrix) -> tuple[float, float]:
    """The frequencies around the band that a matrix's circuit models."""
    low, high = matrix.band.frequency([-MODELLED_LOWPASS, MODELLED_LOWPASS])
    return low, high


def bandpass_circuit(
    matrix: CouplingMatrix,
    *,
    form: str = "resonators",
    feeds: Sequence[PortExtension] = (),
    z0: Sequence[float] = (50.0, 50.0),
    span: tuple[float, float] | None = None,
) -> Circuit:
    """The two-port whose S-parameters approach `circuit_response`."""
    if form not in FORMS:
        raise InputError(f"{form!r} is not a form of circuit", f"Choose auto, {' or '.join(FORMS)}.")
    band = f"{format_quantity(matrix.f0, 'Hz', 9)}, bandwidth {format_quantity(matrix.bw, 'Hz')}"
    title = f"Band-pass filter of order {matrix.order} at {band}; {form} form."
    circuit = new_circuit(z0, span or bandpass_span(matrix), title)
    circuit.graph["form"] = form
    ports = ["f1", "f2"] if feeds else circuit.graph["ports"]
    # Quarter turns of opposite sign undo the circuit's negated reflections, and leave S21 alone.
    for k, (feed, turn) in enumerate(zip(feeds, (np.pi / 2, -np.pi / 2), strict=False)):
        turned = replace(feed, phase=feed.phase + turn)
        add_feed(circuit, turned, circuit.graph["ports"][k], ports[k], z0[k], prefix=ports[k])
    if form == "resonators":
        add_resonators(circuit, matrix, ports, z0)
    else:
        add_state_space(circuit, mapped_system(matrix, circuit.graph["span"]), ports, z0)
    circuit.graph["notes"].append(
        "The port delays are included." if feeds else "S11 and S22 are minus the coupling matrix's."
    )
    return circuit


def circuit_response(matrix: CouplingMatrix, frequency: Array, feeds: Sequence[PortExtension] = ()) -> Array:
    """The S-parameters that the matrix's circuit should have."""
    s = matrix.response(frequency)
    return extend_ports(s, feeds, frequency) if feeds else s * CIRCUIT_SIGNS
