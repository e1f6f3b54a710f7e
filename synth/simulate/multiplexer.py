"""A multiplexer's circuit: the choice of its form, and its verification in SPICE."""

from dataclasses import replace
from functools import partial

import numpy as np

from synth.circuit.bandpass import FORMS
from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.multiplexer import add_channels, add_whole, quarter_turns
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.data.limits import check_choice
from synth.data.sweep import Sweep
from synth.estimation.port_extension import extend_ports
from synth.multiplexer.result import Channel, Deembedding, bare_response
from synth.simulate.bandpass import verify_bandpass
from synth.simulate.nodal import solve, stability
from synth.simulate.verification import Verification, verify_circuit

# The largest |ΔS| at which the resonator form is chosen, and at which any form passes; as for one filter.
_RESONATOR_LIMIT, _CIRCUIT_LIMIT = 1e-2, 2e-2
_POINTS = 601  # Frequencies across the span. More would resolve narrower resonances, and slow SPICE down.


def multiplexer_circuit(result: Deembedding, *, form: str = "auto") -> Circuit:
    """The circuit without port extensions. "auto" is the resonator form where that is accurate and stable."""
    check_choice(form, ("auto", *FORMS), "a form of circuit")
    if form != "state-space":
        circuit = _with_resonators(result)
        if form == "resonators":
            return circuit
        frequency = np.linspace(*result.span, _POINTS)
        error = abs(solve(circuit, frequency) - _circuit_response(result, frequency)).max()
        if error <= _RESONATOR_LIMIT and not circuit.graph["ac_only"]:
            return circuit
    circuit = _empty(result, "state-space")
    add_whole(circuit, partial(_circuit_response, result), [channel.matrix for channel in result.channels])
    return circuit


def verify_multiplexer(circuit: Circuit, result: Deembedding) -> Verification:
    """Simulate a circuit from `multiplexer_circuit`, and compare it with its model."""
    if circuit.graph["form"] == "resonators":
        advice = Finding(
            "multiplexer-resonators-inaccurate",
            "LC resonators on a block for the junction do not follow this multiplexer",
            "Try {cure}.",
            Call(form="state-space"),
        )
    else:  # This form is the last resort, so a cure that led back to the other would go in a circle.
        advice = Finding(
            "multiplexer-block-inaccurate",
            "One state-space block does not follow this multiplexer",
            "The resonator form may be closer, and each channel has a netlist of its own.",
        )
    frequency = np.linspace(*result.span, _POINTS)
    expected = _circuit_response(result, frequency)
    return verify_circuit(circuit, frequency, expected, limit=_CIRCUIT_LIMIT, advice=advice)


def verify_channel(circuit: Circuit, channel: Channel) -> tuple[Verification, Check]:
    """The verification of one channel's own circuit, and its worst check, named for the port."""
    verification = verify_bandpass(circuit, channel.matrix)
    worst = max(verification.checks, key=lambda check: (not check.passed, check.value / check.limit))
    return verification, replace(worst, name=f"port {channel.port}: {worst.name}")


def as_measured(simulated: Sweep, result: Deembedding) -> Sweep:
    """The circuit's response as the analyser would have seen it, with the data's port phases and delays."""
    s = simulated.s / quarter_turns(len(result.feeds), result.common_port - 1)
    return Sweep(simulated.frequency, extend_ports(s, result.feeds, simulated.frequency))


def _circuit_response(result: Deembedding, frequency: Array) -> Array:
    """The S-parameters that the circuit should have."""
    return bare_response(result, frequency) * quarter_turns(len(result.feeds), result.common_port - 1)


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
    circuit = new_circuit(result._z0, result.span, title, "The port extensions are left out.")
    circuit.graph["form"] = form
    return circuit
