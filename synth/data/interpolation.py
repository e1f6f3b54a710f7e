"""A sweep's reflection between its points, as at the edge of a band."""

from itertools import product

import numpy as np

from synth.data.arrays import Array
from synth.data.sweep import Sweep

_BESIDE = 4  # The points on each side of a band's edge from which the reflection there is found.


def reflected_at(sweep: Sweep, ports: tuple[int, ...], places: list[float]) -> Array:
    """The largest reflection at some frequencies between the points, from a local rational fit.

    A polynomial would not do, since poles lie close to a band's edge. The fit is kept between the
    neighbouring points' magnitudes, in case noise or a long cable misleads it.
    """
    found = np.zeros(len(places))
    for (k, place), port in product(enumerate(places), ports):
        after = int(np.searchsorted(sweep.frequency, place).clip(1, len(sweep.frequency) - 1))
        near = slice(max(after - _BESIDE, 0), after + _BESIDE)
        offsets, values = sweep.frequency[near] - place, sweep.s[near, port, port]
        powers = np.vander(offsets / np.ptp(offsets), _BESIDE, increasing=True)
        value = np.linalg.lstsq(np.hstack([powers, -values[:, None] * powers[:, 1:]]), values)[0][0]
        beside = abs(sweep.s[after - 1 : after + 1, port, port])
        found[k] = max(found[k], np.clip(abs(value), beside.min(), beside.max()))
    return found
