"""A multiplexer as a circuit: its channels' resonators on a block for the junction, or all as one block.

A block is a stable state-space system. Vector fitting finds its poles, and more are added where the error is
largest, until it follows the response over the circuit's span.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from synth.circuit.bandpass import add_resonators
from synth.circuit.graph import Circuit
from synth.circuit.state_space import Gain, add_state_space, fit_system
from synth.coupling.matrix import CouplingMatrix
from synth.darlington.systems import System, values
from synth.data.arrays import Array
from synth.rational.vector_fitting import VectorFitter, starting_poles

Response = Callable[[Array], Array]  # S-parameters as (frequency, port, port).

_POINTS = 300  # Frequencies across the span for each port, so that they grow with the number of channels.
_ACCURACY = 1e-3  # A block within this |ΔS|, a twentieth of what passes, gains no more poles.
_ROUNDS, _NEW_POLES = 8, 3  # Rounds at most, and poles added in each. They bound the netlist's size.
# Ridges keep a block's gain modest outside the span, at a cost in accuracy. The junction's gain matters
# more, as the filters reflect it all back.
_JUNCTION_RIDGE, _WHOLE_RIDGE = 1e-4, 1e-6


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
    system = _system(lambda f: junction(f) * turns, circuit, [], _JUNCTION_RIDGE)
    add_state_space(circuit, system, [ports[common], *arms], [z0[k] for k in (common, *channels)], prefix="j")


def add_whole(circuit: Circuit, response: Response, matrices: Sequence[CouplingMatrix]) -> None:
    """Put one stable block behind all the ports. The channels' `matrices` say where its poles are."""
    edges = [2 * np.pi * matrix.band.frequency([-1, 1]) for matrix in matrices]
    poles = [starting_poles(low, high, m.order) for (low, high), m in zip(edges, matrices, strict=True)]
    system = _system(response, circuit, poles, _WHOLE_RIDGE)
    add_state_space(circuit, system, circuit.graph["ports"], circuit.graph["z0"])
    low, high = circuit.graph["span"]
    beside = np.linspace(max(2 * low - high, low / 2), 2 * high - low, _POINTS)
    around = np.r_[beside, np.geomspace(low / 100, 100 * high)]
    circuit.graph["cautions"] += Gain.largest(around, values(System(*system), 2j * np.pi * around)).cautions()


def quarter_turns(ports: int, common: int) -> Array:
    """What turning every port but the common one by a quarter multiplies S by."""
    turns = np.where(np.arange(ports) == common, 1, 1j)
    return np.outer(turns, turns)


def _system(
    response: Response, circuit: Circuit, resonances: list[Array], ridge: float
) -> tuple[Array, Array, Array, Array]:
    """A stable system that follows a response over the circuit's span, with few poles to spare."""
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, _POINTS * len(circuit.graph["ports"]))
    s = response(frequency)
    found = _poles(2j * np.pi * frequency, s, resonances, ridge)
    # Two real poles far outside the span stand for a term that is constant over it, but complex.
    broad = -2 * np.pi * np.array([low / 2, 2 * high])
    poles = np.r_[found.real + 1j * abs(found.imag), broad]
    return fit_system(poles, frequency, s, np.ones(len(frequency)), ridge=ridge)


def _poles(points: Array, s: Array, resonances: list[Array], ridge: float) -> Array:
    """Poles for all entries of S. Each round adds some where the error was largest."""
    step, ports = abs(points[1] - points[0]), s.shape[1]
    whole = VectorFitter(points, s[:, *np.triu_indices(ports)], ridge=ridge, least_damping=step / 20)
    # The common port's row and the reflections show every pole, so they alone are used to move the poles.
    leading = replace(whole, data=np.hstack([s[:, 0], s.diagonal(axis1=1, axis2=2)[:, 1:]]))
    poles = np.concatenate([*resonances, starting_poles(points[0].imag, points[-1].imag, _NEW_POLES)])
    best, least = poles, np.inf
    for _ in range(_ROUNDS):
        fit = whole.residues(leading.fit(poles, iterations=3).poles)
        errors = abs(fit(points) - whole.data).max(axis=1)
        if errors.max() < least:
            best, least = fit.poles, errors.max()
        if least < _ACCURACY:
            break
        parts = np.array_split(np.arange(len(points)), _NEW_POLES)
        poles = np.r_[fit.poles, [points[part[np.argmax(errors[part])]] - 5 * step for part in parts]]
    return best
