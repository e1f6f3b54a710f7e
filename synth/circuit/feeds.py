"""A port's fitted delay, phase and loss as a matched, stable two-port."""

import numpy as np
from scipy.linalg import block_diag

from synth.circuit.fixed_poles import fit_system
from synth.circuit.graph import GROUND, Circuit, add
from synth.circuit.state_space import add_state_space
from synth.estimation.port_extension import PortExtension

_RIDGE = 1e-3  # Trades about 1e-3 of error in the span for a gain that stays near one outside it.


def add_feed(
    circuit: Circuit, feed: PortExtension, outer: str, inner: str, z0: float, *, prefix: str
) -> None:
    """Join two nets by a line for the delay, and a smooth rational section for the rest of the feed.

    A line's phase is tied to its delay, so the section supplies the constant phase, as well as the loss,
    the curvature, and a delay that came out negative. It keeps some of the delay for itself, without which
    it would need gain outside the span.
    """
    low, high = circuit.graph["span"]
    frequency = np.linspace(low, high, 200)
    centre, width = (low + high) / 2, high - low
    delay = max(feed.delay - 1 / width, 0.0)
    if delay:
        add(circuit, "T", outer, GROUND, z0, other=(f"{prefix}t", GROUND), delay=delay)
        outer = f"{prefix}t"
    rest = feed.gain(frequency) * np.exp(2j * np.pi * frequency * delay)
    poles = 2 * np.pi * np.r_[-centre, -width / 2 + 1j * (centre + width * np.linspace(-0.75, 0.75, 5))]
    a, b, c, d = fit_system(poles, frequency, rest[:, None, None], np.ones(len(frequency)), ridge=_RIDGE)
    across = np.array([[0, 1], [1, 0]])
    system = block_diag(a, a), block_diag(b, b), np.kron(across, c), np.kron(across, d)
    add_state_space(circuit, system, [outer, inner], [z0, z0], prefix=prefix)
