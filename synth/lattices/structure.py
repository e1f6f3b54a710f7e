"""A lattice's coefficients, and what follows from them alone: response, state space, signal-flow graph.

With f and b the forward and backward waves, and x the content of its delay, section k is

    (b[k], f[k+1], next x[k]) = Σ[k] (f[k], b[k+1], x[k]).

Σ is unitary, so no power is lost. Its middle entry is zero, so no loop is without a delay, and the lattice is
computable. The checks here confirm both on the finished coefficients.
"""

from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.lattices.transfer import TransferFunction

SignalFlow: TypeAlias = "nx.DiGraph[Any]"
INPUT, OUTPUT = "f0", "y"  # The first and last nodes of the signal-flow graph.

UNITARY_LIMIT = 1e-12  # On |ΣΣᴴ − I|. Rounding the entries to doubles leaves about 3e-16.
_ACCURACY = 1e-9  # Asked of the response, unless a pole is so near the circle that doubles cannot hold it.
_ROUNDINGS = 20  # How many coefficients' rounding errors may add up in the position of one pole.

# The advice for a lattice.json that was edited. The words are stored there, so they spell no argument.
_MISMATCH = Finding(
    "lattice-not-as-stored",
    "The sections do not realise the zeros and poles that are stored with them.",
    'Make the lattice again. If you edited its coefficients, remove the keys "transfer" and "checks".',
)


class Coefficients(NamedTuple):
    """The sections Σ as (n, 3, 3), the reflection C that ends them, and the gain G of the output."""

    sections: Array
    load: complex
    gain: complex

    def at(self, angles: Array) -> Array:
        """The response at angles in radians per sample. As a product, it is accurate deep in a stopband."""
        z = np.exp(1j * angles)
        reflection, response = np.full(z.shape, self.load, complex), np.full(z.shape, self.gain, complex)
        for section in self.sections[::-1]:
            back, forward, update = section
            state = (update[0] + update[1] * reflection * forward[0]) / (
                z - update[2] - update[1] * reflection * forward[2]
            )
            through = forward[0] + forward[2] * state
            reflection = back[0] + back[1] * reflection * through + back[2] * state
            response *= through
        return response

    def system(self) -> Array:
        """[A B; C D], which takes (the states, the input) to (the next states, the output)."""
        order = len(self.sections)
        unit, rows = np.eye(order + 1, dtype=complex), np.zeros((order + 1, order + 1), complex)
        forward = [unit[order]]
        for k, section in enumerate(self.sections):
            forward.append(section[1, 0] * forward[k] + section[1, 2] * unit[k])
        rows[order], back = self.gain * forward[order], self.load * forward[order]
        for k in reversed(range(order)):
            back, _, rows[k] = self.sections[k] @ [forward[k], back, unit[k]]
        return rows

    def poles(self) -> Array:
        """The eigenvalues of A."""
        return np.linalg.eigvals(self.system()[:-1, :-1])

    def zeros_and_gain(self) -> tuple[Array, complex]:
        """The finite zeros of H, at most one to a section, and the leading coefficient of its numerator."""
        direct, held = self.sections[:, 1, 0], self.sections[:, 1, 2] * self.sections[:, 2, 0]
        finite = direct != 0
        zeros = self.sections[finite, 2, 2] - held[finite] / direct[finite]
        return zeros, complex(self.gain * np.where(finite, direct, held).prod())


def signal_flow(coefficients: Coefficients) -> SignalFlow:
    """Each signal as a node, which is the sum of what its edges bring; an edge has a `gain` and a `delay`."""
    flow: SignalFlow = nx.DiGraph()
    for k, section in enumerate(coefficients.sections, 1):
        sources, sums = (f"f{k - 1}", f"b{k}", f"x{k}"), (f"b{k - 1}", f"f{k}", f"n{k}")
        for row, column in np.argwhere(section):
            flow.add_edge(sources[column], sums[row], gain=complex(section[row, column]), delay=0)
        flow.add_edge(f"n{k}", f"x{k}", gain=1.0, delay=1)
    last = len(coefficients.sections)
    flow.add_edge(f"f{last}", f"b{last}", gain=coefficients.load, delay=0)
    flow.add_edge(f"f{last}", OUTPUT, gain=coefficients.gain, delay=0)
    return flow


def structure_checks(coefficients: Coefficients, degree: int) -> list[Check]:
    """That the graph has as many delays as H has poles and no loop without one, and that no power is lost."""
    flow, sections = signal_flow(coefficients), coefficients.sections
    instant: SignalFlow = nx.DiGraph([ends for ends, edge in flow.edges.items() if not edge["delay"]])
    looped = [group for group in nx.strongly_connected_components(instant) if len(group) > 1]
    delays = flow.number_of_edges() - instant.number_of_edges()
    leak = abs(sections @ sections.conj().transpose(0, 2, 1) - np.eye(3)).max(initial=0)
    return [
        Check("minimal", abs(delays - degree), 0, "delays beyond the order", _MISMATCH),
        Check("computable", len(looped), 0, "delay-free loops"),
        Check("unitary sections", float(leak), UNITARY_LIMIT, "largest |ΣΣᴴ − I|"),
    ]


def response_check(coefficients: Coefficients, transfer: TransferFunction) -> Check:
    """The sections' response against H in pole-zero form, all round the circle."""
    angles = transfer.angles()
    wanted = transfer.at(angles)
    error = abs(coefficients.at(angles) - wanted).max() / abs(wanted).max()
    limit = attainable_accuracy(transfer)
    return Check("lattice against H(z)", float(error), limit, "largest |ΔH| / peak", _MISMATCH)


def attainable_accuracy(transfer: TransferFunction) -> float:
    """The relative accuracy of H that can be asked of coefficients in double precision."""
    damping = 1 - abs(transfer.poles).max(initial=0)
    return float(max(_ACCURACY, _ROUNDINGS * np.finfo(float).eps / damping))
