"""A multiplexer's circuit: the choice of its form, and its verification in SPICE."""

from dataclasses import replace
from functools import partial

import numpy as np

from synth.circuit.bandpass import FORMS
from synth.circuit.dc import add_dc_paths
from synth.circuit.graph import Circuit, new_circuit
from synth.circuit.multiplexer import add_channels, add_whole, quarter_turns
from synth.coupling.matrix import assumed_notes
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.data.limits import check_choice
from synth.data.sweep import Sweep
from synth.estimation.port_extension import extend_ports
from synth.multiplexer.result import Channel, Deembedding, bare_response
from synth.simulate.bandpass import verify_bandpass
from synth.simulate.nodal import solve, stability
from synth.simulate.portability import with_strays
from synth.simulate.verification import Verification, verify_circuit

# The largest |ΔS| at which the resonator form is chosen, and at which any form passes; as for one filter.
_RESONATOR_LIMIT, _CIRCUIT_LIMIT = 1e-2, 2e-2
_POINTS = 601  # Frequencies across the span. More would resolve narrower resonances, and slow SPICE down.


def multiplexer_circuit(result: Deembedding, *, form: str = "auto") -> Circuit:
    """The circuit without port extensions. "auto" is the resonator form where that is accurate and stable."""
    check_choice(form, ("auto", *FORMS), "a form of circuit")
    if form != "state-space":
        circuit = _with_resonators(result)
        if form == "resonators" or (
            not circuit.graph["ac_only"] and _error(with_strays(circuit), result) <= _RESONATOR_LIMIT
        ):
            return circuit
    circuit = _empty(result, "state-space")
    add_whole(circuit, partial(_circuit_response, result), [channel.matrix for channel in result.channels])
    return circuit


def verify_multiplexer(circuit: Circuit, result: Deembedding) -> Verification:
    """Simulate a circuit from `multiplexer_circuit`, and compare it with its model."""
    frequency = np.linspace(*result.span, _POINTS)
    found = verify_circuit(circuit, frequency, _circuit_response(result, frequency), limit=_CIRCUIT_LIMIT)
    checks = [
        replace(check, advice=_diagnosis(circuit.graph["form"], result))
        if check.name == "circuit against model" and not check.passed
        else check
        for check in found.checks
    ]
    return replace(found, checks=tuple(checks))


def verify_channel(circuit: Circuit, channel: Channel) -> tuple[Verification, Check]:
    """The verification of one channel's own circuit, and its worst check, named for the port."""
    verification = verify_bandpass(circuit, channel.matrix)
    worst = max(verification.checks, key=lambda check: (not check.passed, check.value / (check.limit or 1)))
    return verification, replace(worst, name=f"port {channel.port}: {worst.name}")


def as_measured(simulated: Sweep, result: Deembedding) -> Sweep:
    """The circuit's response as the analyser would have seen it, with the data's port phases and delays."""
    s = simulated.s / quarter_turns(len(result.feeds), result.common_port - 1)
    return Sweep(simulated.frequency, extend_ports(s, result.feeds, simulated.frequency))


def _diagnosis(form: str, result: Deembedding) -> Finding:
    """Why a circuit misses its model. The other form is advised only if it is seen to pass."""
    [other] = set(FORMS) - {form}
    if _error(multiplexer_circuit(result, form=other), result) <= _CIRCUIT_LIMIT:
        cause = "This form of circuit does not reproduce the multiplexer's response."
        return Finding("multiplexer-form-inaccurate", cause, "Use {cure}.", Call(form=other))
    cause, advice = (
        "Neither form of circuit reproduces the multiplexer's response.",
        "Use each channel's own netlist.",
    )
    return Finding("multiplexer-circuit-inaccurate", cause, advice)


def _error(circuit: Circuit, result: Deembedding) -> float:
    """The largest |ΔS| of a circuit against its model."""
    frequency = np.linspace(*result.span, _POINTS)
    return float(abs(solve(circuit, frequency) - _circuit_response(result, frequency)).max())


def _circuit_response(result: Deembedding, frequency: Array) -> Array:
    """The S-parameters that the circuit should have."""
    return bare_response(result, frequency) * quarter_turns(len(result.feeds), result.common_port - 1)


def _with_resonators(result: Deembedding) -> Circuit:
    circuit = _empty(result, "resonators")
    add_channels(circuit, result._junction, {channel.port - 1: channel.matrix for channel in result.channels})
    circuit.graph["notes"].append(
        "Net cKrN is resonator N of the filter on port K; nets j… are the junction."
    )
    add_dc_paths(circuit)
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
    circuit.graph["notes"] += [
        note.about(f"Port {x.port}") for x in result.channels for note in assumed_notes(x.matrix)
    ]
    circuit.graph["form"] = form
    return circuit
