"""A multiplexer as a circuit: its channels' resonators on a block for the junction, or all as one block."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from synth.circuit.fixed_poles import fit_system
from synth.circuit.graph import Circuit
from synth.circuit.resonators import add_resonators
from synth.circuit.state_space import add_state_space
from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.rational.vector_fitting import VectorFitter, starting_poles

Response = Callable[[Array], Array]  # S-parameters as (frequency, port, port).

_POINTS = 400  # For each port, across the span.
_ACCURACY = 3e-4  # The largest error of a block at which it gains no more poles.
_SPARE_POLES = (2, 4, 8, 16, 32)  # Tried in turn, beside one for each resonator.
_RIDGE = 1e-4  # Keeps a block's gain modest outside the span.


def add_channels(circuit: Circuit, junction: Response, channels: Mapping[int, CouplingMatrix]) -> None:
    """Put a filter behind each port that `channels` counts from 0, and a junction behind the other port.

    The junction has its common port first. The resonators' reflections are minus their matrices', so each
    arm is turned by a quarter; the circuit then has the model's S-parameters, with each channel's port
    turned by a quarter too.
    """
    ports, z0 = circuit.graph["ports"], circuit.graph["z0"]
    [common] = set(range(len(ports))) - set(channels)
    arms = [f"arm{port + 1}" for port in channels]
    for (port, matrix), arm in zip(channels.items(), arms, strict=True):
        add_resonators(circuit, matrix, [ports[port], arm], [z0[port]] * 2, prefix=f"c{port + 1}")
    turns = quarter_turns(len(ports), 0)
    system = _system(lambda f: junction(f) * turns, circuit, [])
    add_state_space(circuit, system, [ports[common], *arms], [z0[k] for k in (common, *channels)], prefix="j")


def add_whole(circuit: Circuit, response: Response, matrices: Sequence[CouplingMatrix]) -> None:
    """Put one stable block behind all the ports. The channels' `matrices` say where its poles are."""
    edges = [2 * np.pi * matrix.band.frequency([-1, 1]) for matrix in matrices]
    poles = [starting_poles(low, high, m.order) for (low, high), m in zip(edges, matrices, strict=True)]
    add_state_space(circuit, _system(response, circuit, poles), circuit.graph["ports"], circuit.graph["z0"])


def quarter_turns(ports: int, common: int) -> Array:
    """What turning every port but the common one by a quarter multiplies S by."""
    turns = np.where(np.arange(ports) == common, 1, 1j)
    return np.outer(turns, turns)


def _system(
    response: Response, circuit: Circuit, resonances: list[Array]
) -> tuple[Array, Array, Array, Array]:
    """A stable system that follows a response over the circuit's span, with few poles to spare."""
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, _POINTS * len(circuit.graph["ports"]))
    s, points = response(frequency), 2j * np.pi * frequency
    entries = s[:, *np.triu_indices(s.shape[1])]
    fitter = VectorFitter(points, entries, ridge=_RIDGE, least_damping=abs(points[1] - points[0]) / 20)
    for spare in _SPARE_POLES:
        start = np.concatenate([*resonances, starting_poles(points[0].imag, points[-1].imag, spare)])
        fit = fitter.fit(start, iterations=8, tolerance=0.2)
        if abs(fit(points) - entries).max() < _ACCURACY:
            break
    poles = np.r_[fit.poles.real + 1j * abs(fit.poles.imag), -abs(points[0]) / 2, -abs(points[-1]) * 2]
    return fit_system(poles, frequency, s, np.ones(len(frequency)), ridge=_RIDGE)
