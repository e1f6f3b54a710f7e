"""A lattice's signal-flow graph, and the checks of its structure."""

from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from synth.data.check import Check
from synth.lattices.chain import Chain

Flow: TypeAlias = "nx.DiGraph[Any]"
INPUT, OUTPUT = "f0", "y"
UNITARY_LIMIT = 1e-12  # Rounding the entries to doubles leaves about 3e-16.


def signal_flow(chain: Chain) -> Flow:
    """Each signal as a node, which is the sum of what its edges bring; an edge has a `gain` and a `delay`."""
    flow: Flow = nx.DiGraph()
    for k, section in enumerate(chain.sections, 1):
        sources, sums = (f"f{k - 1}", f"b{k}", f"x{k}"), (f"b{k - 1}", f"f{k}", f"n{k}")
        for row, column in np.argwhere(section):
            flow.add_edge(sources[column], sums[row], gain=complex(section[row, column]), delay=0)
        flow.add_edge(f"n{k}", f"x{k}", gain=1.0, delay=1)
    last = len(chain.sections)
    flow.add_edge(f"f{last}", f"b{last}", gain=chain.load, delay=0)
    flow.add_edge(f"f{last}", OUTPUT, gain=chain.gain, delay=0)
    return flow


def structure_checks(chain: Chain, degree: int) -> list[Check]:
    """That the graph has as many delays as H has poles and no loop without one, and that no power is lost."""
    flow, sections = signal_flow(chain), chain.sections
    instant: Flow = nx.DiGraph([ends for ends, edge in flow.edges.items() if not edge["delay"]])
    looped = [group for group in nx.strongly_connected_components(instant) if len(group) > 1]
    delays = flow.number_of_edges() - instant.number_of_edges()
    leak = abs(sections @ sections.conj().transpose(0, 2, 1) - np.eye(3)).max(initial=0)
    return [
        Check("minimal", abs(delays - degree), 0, "delays beyond the degree"),
        Check("computable", len(looped), 0, "delay-free loops"),
        Check("unitary sections", float(leak), UNITARY_LIMIT, "largest |ΣΣᴴ − I|"),
    ]
