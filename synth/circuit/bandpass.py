"""The circuit of a coupling matrix, in either of two forms, with or without its port extensions.

A coupling matrix is made of susceptances that are constant over frequency, and SPICE has none.

The resonator form replaces a susceptance B by a capacitor and a negative inductor, B (f/f0 + f0/f)/2, which
is right to second order in the fractional bandwidth b. With M the couplings, `slope` their dispersion, and W
the identity on the resonators, the nodal matrices are

    capacitance = ((W + slope)/b + M/2) / (ω0 Z)      inverse inductance = ω0 ((W + slope)/b − M/2) / Z

Some branches are negative, but over the resonators both matrices are positive definite, so transients decay.
The port couplings transform any impedance level Z to the ports', so Z is set where a simulator's strays are
nothing.

The state-space form is in `synth.circuit.mapped_poles`. In both forms S11 and S22 are minus the matrix's.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from synth.circuit.dc import add_dc_paths
from synth.circuit.graph import FREE_REACTANCE, GROUND, Circuit, add, add_gyrator, new_circuit
from synth.circuit.mapped_poles import map_matrix
from synth.circuit.state_space import add_state_space, fit_system
from synth.coupling.bands import bands_of, has_notch, response_bands
from synth.coupling.matrix import CouplingMatrix, assumed_notes
from synth.data.arrays import Array
from synth.data.errors import refusal
from synth.data.wording import format_quantity
from synth.estimation.port_extension import PortExtension, extend_ports

FORMS = ("resonators", "state-space")
# A circuit's S-parameters are its matrix's times these.
CIRCUIT_SIGNS = np.array([[-1, 1], [1, -1]])

# Unless a span is given, a circuit is built and verified up to this |Ω|: the passband, and one bandwidth on
# each side. The resonator form's error grows with the distance from f0.
_MODELLED_LOWPASS = 3.0
_WIDEST = 1.2  # Beyond this ratio to f0, no circuit without gain follows a constant source-load coupling.
# A loop of ideal inductors has no DC operating point, and most SPICEs stop at that. So each coupling
# inductor has a series resistor: large enough to survive rounding, and too small to show in the response.
_COUPLING_INDUCTOR_Q = 1e7
# A lossless resonator behind couplings this weak makes a line under 1e-8 of the band wide, which no sweep
# shows; but the equations are singular at its frequency. This Q cures that, and changes nothing beside it.
_ABSENT, _IDLE_Q = 1e-4, 1e7
# In the fit of a port extension, this trades about 1e-3 of error in the span for a gain near one outside it.
_EXTENSION_RIDGE = 1e-3


def bandpass_circuit(
    matrix: CouplingMatrix,
    *,
    form: str = "resonators",
    extensions: Sequence[PortExtension] = (),
    z0: Sequence[float] = (50.0, 50.0),
    span: tuple[float, float] | None = None,
) -> Circuit:
    """The two-port whose S-parameters approach `circuit_response`."""
    if form not in FORMS:
        cause, advice = "{form!r} is not a form of circuit", "Choose one of {choices}."
        raise refusal("unknown-form", cause, advice, form=form, choices=["auto", *FORMS])
    matrix = _with_idle_loss(matrix)
    band = f"{format_quantity(matrix.f0, 'Hz', 9)}, bandwidth {format_quantity(matrix.bw, 'Hz')}"
    title = f"{response_bands(matrix)[0].capitalize()} filter of order {matrix.order} at {band}; {form} form."
    span = span or modelled_span(matrix)
    mapped = map_matrix(matrix, span, CIRCUIT_SIGNS) if form == "state-space" else None
    circuit = new_circuit(z0, mapped.span if mapped else span, title, *assumed_notes(matrix))
    circuit.graph["form"] = form
    ports = ["f1", "f2"] if extensions else circuit.graph["ports"]
    # Phase shifts of +90° and −90° undo the circuit's negated reflections, and leave S21 alone.
    for k, (extension, shift) in enumerate(zip(extensions, (np.pi / 2, -np.pi / 2), strict=False)):
        shifted = replace(extension, phase=extension.phase + shift)
        _add_extension(circuit, shifted, circuit.graph["ports"][k], ports[k], z0[k], prefix=ports[k])
    if mapped:
        add_state_space(circuit, mapped.system, ports, z0)
        circuit.graph.update(ac_only=mapped.grows, cautions=list(mapped.cautions))
    else:
        add_resonators(circuit, matrix, ports, z0)
    circuit.graph["notes"].append(
        "The port extensions are included."
        if extensions
        else "S11 and S22 are the coupling matrix's times -1."
    )
    add_dc_paths(circuit)
    return circuit


def bandpass_span(matrix: CouplingMatrix) -> tuple[float, float]:
    """The frequencies around the band that a matrix's circuit models."""
    low, high = matrix.band.frequency([-_MODELLED_LOWPASS, _MODELLED_LOWPASS])
    return low, high


def modelled_span(matrix: CouplingMatrix) -> tuple[float, float]:
    """The `bandpass_span`. A filter with a through path is used beyond that, so its bands are added."""
    edges = list(bandpass_span(matrix))
    if has_notch(matrix):
        _, passes, stops = bands_of(matrix)
        edges += np.clip([*passes, *stops], matrix.f0 / _WIDEST, matrix.f0 * _WIDEST).ravel().tolist()
    return min(edges), max(edges)


def circuit_response(
    matrix: CouplingMatrix, frequency: Array, extensions: Sequence[PortExtension] = ()
) -> Array:
    """The S-parameters that the matrix's circuit should have."""
    s = _with_idle_loss(matrix).response(frequency)
    return extend_ports(s, extensions, frequency) if extensions else s * CIRCUIT_SIGNS


def add_resonators(
    circuit: Circuit, matrix: CouplingMatrix, ports: Sequence[str], z0: Sequence[float], *, prefix: str = ""
) -> None:
    """Put the resonator form between two nets. Its S11 and S22 are minus the matrix's."""
    nets = [ports[0], *(f"{prefix}r{k}" for k in range(1, matrix.order + 1)), ports[1]]
    fractional, angular = matrix.band.fractional, 2 * np.pi * matrix.f0
    # Each net's admittances are scaled to its impedance level. A resonator's reactance is b times its level.
    level = np.r_[z0[0], np.full(matrix.order, FREE_REACTANCE / fractional), z0[1]]
    scale = 1 / np.sqrt(np.outer(level, level))
    reactive = matrix.values * scale
    if not matrix.slope[[0, -1]].any():  # A gyrator is an exact port coupling, but has no dispersion.
        for port in (0, -1):
            for k in np.flatnonzero(reactive[port, 1:-1]) + 1:
                add_gyrator(circuit, nets[port], nets[k], reactive[port, k])
            reactive[port, 1:-1] = reactive[1:-1, port] = 0
    tank = (np.diag(np.r_[0, np.ones(matrix.order), 0]) + matrix.slope) * scale / fractional
    capacitive, inductive = tank + reactive / 2, tank - reactive / 2
    for start, end, value in _branches(capacitive, nets):
        add(circuit, "C", start, end, value / angular)
    for start, end, value in _branches(inductive, nets):
        if end != GROUND:
            add(circuit, "R", f"{start}_{end}", end, 1 / (value * _COUPLING_INDUCTOR_Q))
            end = f"{start}_{end}"
        add(circuit, "L", start, end, 1 / (angular * value))
    for net, quality in zip(nets[1:-1], matrix.unloaded_q, strict=True):
        if np.isfinite(quality):
            add(circuit, "R", net, GROUND, FREE_REACTANCE * quality)
    # A negative eigenvalue, beyond rounding, stores negative energy.
    if min(np.linalg.eigvalsh(half / scale)[0] for half in (capacitive, inductive)) < -1e-13 / fractional:
        circuit.graph["ac_only"] = True
        circuit.graph["notes"].append(
            "Good for AC analysis only: this form of this matrix stores negative energy, as it does with a "
            "coupling between or at the ports, and is unstable in a transient."
        )


def _with_idle_loss(matrix: CouplingMatrix) -> CouplingMatrix:
    """The matrix, with a finite Q for each lossless resonator that no coupling joins to a port."""
    joined = abs(matrix.values) + abs(matrix.slope) + np.eye(matrix.order + 2) > _ABSENT
    paths = np.linalg.matrix_power(joined, matrix.order)
    idle = ~(paths[0] | paths[-1])[1:-1] & np.isinf(matrix.unloaded_q)
    if not idle.any():
        return matrix
    quality = np.where(idle, _IDLE_Q, matrix.unloaded_q)
    return CouplingMatrix(
        matrix.values,
        matrix.f0,
        matrix.bw,
        unloaded_q=quality,
        slope=matrix.slope,
        uncertainty=matrix.uncertainty,
    )


def _branches(nodal: Array, nets: list[str]) -> list[tuple[str, str, float]]:
    """A nodal matrix as branches: the row sums go to ground, and minus each other entry between two nets."""
    branches = [(net, GROUND, total) for net, total in zip(nets, nodal.sum(axis=1), strict=True)]
    branches += [(nets[i], nets[j], -nodal[i, j]) for i, j in combinations(range(len(nets)), 2)]
    return [branch for branch in branches if abs(branch[2]) > np.finfo(float).eps * abs(nodal).max()]


def _add_extension(
    circuit: Circuit, extension: PortExtension, outer: str, inner: str, z0: float, *, prefix: str
) -> None:
    """Join two nets by a line for the delay, and a smooth rational section for the rest of the extension.

    A line's phase is tied to its delay, so the section supplies the constant phase, as well as the loss,
    the curvature, and a delay that came out negative. It keeps some of the delay for itself, without which
    it would need gain outside the span.
    """
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, 200)
    centre, width = (low + high) / 2, high - low
    delay = max(extension.delay - 1 / width, 0.0)
    if delay:
        add(circuit, "T", outer, GROUND, z0, other=(f"{prefix}t", GROUND), delay=delay)
        outer = f"{prefix}t"
    rest = extension.gain(frequency) * np.exp(2j * np.pi * frequency * delay)
    poles = 2 * np.pi * np.r_[-centre, -width / 2 + 1j * (centre + width * np.linspace(-0.75, 0.75, 5))]
    a, b, c, d = fit_system(
        poles, frequency, rest[:, None, None], np.ones(len(frequency)), ridge=_EXTENSION_RIDGE
    )
    across = np.array([[0, 1], [1, 0]])
    system = block_diag(a, a), block_diag(b, b), np.kron(across, c), np.kron(across, d)
    add_state_space(circuit, system, [outer, inner], [z0, z0], prefix=prefix)
