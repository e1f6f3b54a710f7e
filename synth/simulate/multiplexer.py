"""The choice of a multiplexer's circuit, and its proof."""

from functools import partial

import numpy as np

from synth.circuit.bandpass import FORMS
from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.multiplexer import add_channels, add_whole, quarter_turns
from synth.data.arrays import Array
from synth.data.errors import InputError
from synth.multiplexer.result import Deembedding, bare_response
from synth.simulate.nodal import solve, stability
from synth.simulate.verification import Verification, verify_circuit

_RESONATOR_LIMIT, _CIRCUIT_LIMIT = 1e-2, 2e-2  # As for a single filter.
_POINTS = 601


def multiplexer_circuit(result: Deembedding, form: str = "auto") -> Circuit:
    """The circuit without the feeds. "auto" is the resonator form wherever that is accurate and stable."""
    if form not in ("auto", *FORMS):
        raise InputError(f"{form!r} is not a form of circuit", f"Choose auto, {' or '.join(FORMS)}.")
    if form != "state-space":
        circuit = _with_resonators(result)
        frequency = np.linspace(*result.span, _POINTS)
        accurate = (
            abs(solve(circuit, frequency) - circuit_response(result, frequency)).max() <= _RESONATOR_LIMIT
        )
        if form == "resonators" or (accurate and not circuit.graph["ac_only"]):
            return circuit
    circuit = _empty(result, "state-space")
    add_whole(circuit, partial(circuit_response, result), [channel.matrix for channel in result.channels])
    return circuit


def circuit_response(result: Deembedding, frequency: Array) -> Array:
    """The S-parameters that the circuit should have."""
    return bare_response(result, frequency) * quarter_turns(len(result.feeds), result.common_port - 1)


def verify_multiplexer(circuit: Circuit, result: Deembedding) -> Verification:
    """Prove a circuit from `multiplexer_circuit` against its model."""
    frequency = np.linspace(*result.span, _POINTS)
    advice = "Try the other --form."
    return verify_circuit(
        circuit, frequency, circuit_response(result, frequency), limit=_CIRCUIT_LIMIT, advice=advice
    )


def _with_resonators(result: Deembedding) -> Circuit:
    circuit = _empty(result, "resonators")
    add_channels(circuit, result._junction, {channel.port - 1: channel.matrix for channel in result.channels})
    circuit.graph["notes"].append(
        "Net cKrN is resonator N of the filter on port K; nets j… are the junction."
    )
    growth = stability(circuit)
    if not circuit.graph["ac_only"] and not (growth and growth.passed):
        circuit.graph["ac_only"] = True
        circuit.graph["notes"].append(
            "Good for AC analysis only: the junction's block has gain outside the span, which makes this "
            "form unstable in a transient. The state-space form is stable."
        )
    return circuit


def _empty(result: Deembedding, form: str) -> Circuit:
    title = f"Multiplexer of {len(result.channels)} channels, with p{result.common_port} common; {form} form."
    circuit = new_circuit(result._z0, result.span, title, "The port delays are left out.")
    circuit.graph["form"] = form
    return circuit
