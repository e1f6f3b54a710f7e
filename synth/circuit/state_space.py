"""State-space models of scattering parameters, as resistors, capacitors and controlled sources.

    S(s) = D + C (sI − A)⁻¹ B

Each state is the voltage on a capacitor, and each entry of the matrices is a controlled source. A rational
model has such a system already. A response that is only known at samples is given one by `fit_system`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from synth.circuit.graph import GROUND, Circuit, add, inject, new_circuit
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.rational.model import RationalModel

_NOTABLE_GAIN = 1.06  # Half a decibel. Most terminations lose more than this in a round trip.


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


def add_state_space(
    circuit: Circuit, system: Sequence[Array], ports: Sequence[str], z0: Sequence[float], *, prefix: str = ""
) -> None:
    """Put a real system (A, B, C, D), with s in rad/s, between the nets `ports` and ground.

    Each port is its impedance Z in parallel with a current 2b/√Z, so that V = √Z (a + b). The incident
    wave a, the reflected wave b and each state are voltages on nets whose names start with `prefix`.
    """
    a, b, c, d = system
    states = [f"{prefix}x{k + 1}" for k in range(len(a))]
    inputs = [f"{prefix}a{k + 1}" for k in range(len(d))]
    for k, (port, impedance) in enumerate(zip(ports, z0, strict=True)):
        incident, reflected = inputs[k], f"{prefix}b{k + 1}"
        add(circuit, "R", port, GROUND, impedance)
        inject(circuit, port, reflected, 2 / np.sqrt(impedance))
        add(circuit, "R", incident, GROUND, 1)
        inject(circuit, incident, port, 1 / np.sqrt(impedance))
        inject(circuit, incident, reflected, -1)
        add(circuit, "R", reflected, GROUND, 1)
    # gnucap eliminates the nets that are named last first, and does not pivot. So the states come after all
    # the waves, whose equations alone are singular for a port that is a short at infinite frequency.
    for k in range(len(d)):
        _inject_sum(circuit, f"{prefix}b{k + 1}", states + inputs, np.r_[c[k], d[k]])
    for k, state in enumerate(states):
        rate = abs(a[k]).max() or 1.0  # Each row is scaled to conductances near one siemens.
        add(circuit, "C", state, GROUND, 1 / rate)
        gains = np.r_[a[k], b[k]] / rate
        if gains[k]:
            add(circuit, "R", state, GROUND, -1 / gains[k])
            gains[k] = 0
        _inject_sum(circuit, state, states + inputs, gains)


def _inject_sum(circuit: Circuit, into: str, controls: list[str], gains: Array) -> None:
    for k in np.flatnonzero(gains):
        inject(circuit, into, controls[k], gains[k])


def fit_system(
    poles: Array, frequency: Array, response: Array, weights: Array, *, ridge: float
) -> tuple[Array, Array, Array, Array]:
    """The real (A, B, C, D) with these poles that is nearest a response, as (frequency, output, input).

    `poles` are in rad/s, with one of each conjugate pair. Each input drives its own copy of the states,
    which are scaled to a gain near one, so that `ridge` weighs against gain anywhere on the axis.
    """
    blocks = [np.array([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]]) for p in poles]
    a = block_diag(*blocks)
    b = np.concatenate([-block[0, 0] * np.eye(len(block))[0] for block in blocks])
    s = 2j * np.pi * frequency[:, None, None]
    drives = np.split(b[:, None], np.cumsum([len(block) for block in blocks])[:-1])
    states = [np.linalg.solve(s * np.eye(len(x)) - x, u)[..., 0] for x, u in zip(blocks, drives, strict=True)]
    basis = np.column_stack([*states, np.ones(len(frequency))]) * weights[:, None]
    wanted = response.reshape(len(frequency), -1) * weights[:, None]
    size = basis.shape[1]
    rows = np.vstack([basis.real, basis.imag, ridge * np.eye(size)])
    values = np.vstack([wanted.real, wanted.imag, np.zeros((size, wanted.shape[1]))])
    found = np.linalg.lstsq(rows, values)[0].T.reshape(*response.shape[1:], size)
    copies = np.eye(response.shape[2])
    return (
        np.kron(copies, a),
        np.kron(copies, b[:, None]),
        found[..., :-1].reshape(len(found), -1),
        found[..., -1],
    )


class Gain(NamedTuple):
    """The largest singular `value` of S, and its `place` in hertz."""

    value: float
    place: float

    @classmethod
    def largest(cls, frequency: Array, s: Array) -> "Gain":
        """The largest in a response."""
        gains = np.linalg.svd(s, compute_uv=False)[:, 0]
        return cls(float(gains.max()), float(frequency[gains.argmax()]))

    @property
    def notable(self) -> bool:
        """Whether a user should hear of it."""
        return self.value > _NOTABLE_GAIN

    def cautions(self) -> list[Finding]:
        """A caution if it is notable."""
        cause = (
            "The circuit is not passive: its gain reaches {gain_db:.1f} dB at {place:.3Hz}. It is stable "
            "between its reference impedances, but may oscillate with terminations that reflect there."
        )
        gain_db = float(20 * np.log10(self.value))
        return [Finding("circuit-not-passive", cause, gain_db=gain_db, place=self.place)] * self.notable
