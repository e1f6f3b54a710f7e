"""Channel filters joined at a junction: the waves inside, and the S-parameters outside."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array


class Waves(NamedTuple):
    """What a unit wave into each outer port sets up, as (frequency, port, driven port).

    `arriving` and `leaving` are at the junction's ports, and `s` is what comes out of the outer ports.
    """

    arriving: Array
    leaving: Array
    s: Array


def waves(junction: Array, filters: Sequence[Array]) -> Waves:
    """Put port 2 of a filter on each port of a junction but the first, which is the common port.

    With the diagonal matrices A, T and R of the filters' S11, S21 and S22, where the common port has 0, 1
    and 0, the multiplexer's S-parameters are A + T J (I − R J)⁻¹ T.
    """
    through = np.broadcast_to([[0, 1], [1, 0]], (len(junction), 2, 2))
    arms, identity = np.stack([through, *filters], axis=1), np.eye(junction.shape[1])
    outer, across, inner = arms[..., 0, 0, None], arms[..., 1, 0, None], arms[..., 1, 1, None]
    arriving = np.linalg.solve(identity - inner * junction, across * identity)
    leaving = junction @ arriving
    return Waves(arriving, leaving, outer * identity + across * leaving)
