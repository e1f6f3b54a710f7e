"""A real state-space model of scattering waves, as resistors, capacitors and controlled sources."""

from collections.abc import Sequence

import numpy as np

from synth.circuit.graph import GROUND, Circuit, add, inject
from synth.data.arrays import Array


def add_state_space(
    circuit: Circuit, system: Sequence[Array], ports: Sequence[str], z0: Sequence[float], *, prefix: str = ""
) -> None:
    """Put S(s) = D + C (sI − A)⁻¹ B, with s in rad/s, between the nets `ports` and ground.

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
        _inject_sum(circuit, reflected, states + inputs, np.r_[c[k], d[k]])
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
