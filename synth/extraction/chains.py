"""First guesses from partial data: in-line filters, from one reflection or from the transmission alone.

A port's reflection is a continued fraction in the resonators, from that port inwards. With its poles p,

    S11 = −1 − 2j m² Σ wₖ/(Ω − pₖ),    Σ wₖ = 1,

where m is the port's coupling. Lanczos's process on diag(−p), started from √w, gives that fraction's terms:
each resonator's offset and loss, and the couplings between them. The last one's loss holds whatever follows
it.
"""

from dataclasses import replace

import numpy as np

from synth.data.arrays import Array
from synth.estimation.port_extension import LOSS, PHASE, SLOPE, TERMS, scan_delay
from synth.extraction.model import SHORTED
from synth.extraction.resonances import DELAY_SCAN, Resonances, fitter
from synth.extraction.state import Filter

_PORT, _END, _INNER = 1.0, 0.85, 0.6  # The main line of an ordinary filter, from a port inwards.
_POLE_SPAN = 2.3  # Such a filter's poles spread over so much of Ω.
WILD = 8.0  # Couplings and offsets beyond this come from poles that the noise made.
_LEAST_LOAD = 0.03  # A load coupling to start from where the chain ends open: a fit cannot leave zero.
_OPEN = 0.1  # A chain whose end takes less than this share of what its port does is followed by nothing.


def chain(found: Resonances) -> Filter:
    """The in-line filter that has the poles and residues of one reflection."""
    samples, extensions = found.samples, found.extensions.copy()
    (port,) = samples.reflections
    fit = fitter(samples, extensions, degree=0).residues(1j * found.poles)
    gain = -fit.polynomial[0, 0]
    weights = fit.residues[:, 0] / (2 * gain)
    coupling = abs(weights.sum())
    diagonal, links = _lanczos(1j * fit.poles, np.sqrt(weights / weights.sum()))
    losses = -diagonal.imag - coupling * (np.arange(len(diagonal)) == 0)
    damping = float(np.clip(np.median(losses[: max(len(losses) // 2, 1)]), 0, 2))
    load = np.sqrt(max(losses[-1] - damping, _LEAST_LOAD**2))
    extensions[port, [PHASE, LOSS]] += np.angle(gain) / 2, -np.log(abs(gain)) / 2
    inwards = slice(None, None, -1 if port else 1)
    line = np.r_[np.sqrt(coupling), abs(links), load][inwards].clip(max=WILD)
    return _in_line(line, diagonal.real[inwards].clip(-WILD, WILD), damping, extensions)


def ends_open(state: Filter, port: int) -> bool:
    """Whether a filter that was fitted to one port's reflection passes next to nothing on to the other."""
    near, far = (state.values[[0, -1]] ** 2).sum(axis=1)[:: -1 if port else 1]
    return bool(far + state.damping[0 if port else -1] - state.damping.min() < _OPEN * near)


def joined(chains: dict[int, Filter], order: int, *, shorted: bool) -> tuple[Filter, tuple[int, ...]]:
    """A filter that starts as each port's chain does, and the resonators between that neither of them has.

    Those are `shorted`, or else in tune. Where the chains overlap, each keeps its own half.
    """
    line, offsets, extensions = _ordinary(order), np.full(order, SHORTED * shorted), np.zeros((2, TERMS))
    counts = {port: min(each.order, order) for port, each in chains.items()}
    while sum(counts.values()) > order:
        counts[max(counts, key=counts.__getitem__)] -= 1
    hidden = np.ones(order, bool)
    for port, count in counts.items():
        inwards, values = slice(None, None, -1 if port else 1), chains[port].values
        links = count + (count == order)
        line[inwards][:links] = values.diagonal(1)[inwards][:links]
        offsets[inwards][:count] = values.diagonal()[1:-1][inwards][:count]
        extensions[port], hidden[inwards][:count] = chains[port].extensions[port], False
    damping = float(np.mean([each.damping.mean() for each in chains.values()]))
    return _in_line(line, offsets, damping, extensions), tuple((1 + np.flatnonzero(hidden)).tolist())


def from_transmission(found: Resonances) -> Filter:
    """A tuned filter over the span of the poles, behind the port extensions that suit the transmission."""
    samples, places, order = found.samples, found.poles.real, len(found.poles)
    width = max(np.ptp(places) / _POLE_SPAN, found.poles.imag.max() / 2)
    line = _ordinary(order) * np.r_[np.sqrt(width), np.full(order - 1, width), np.sqrt(width)]
    offsets = np.full(order, -(places.max() + places.min()) / 2)
    state = _in_line(line, offsets, found.poles.imag.min() / 4, found.extensions.copy())
    model = state.response(samples)[0]
    turn = scan_delay(samples.position, samples.values[0] * model.conj(), DELAY_SCAN)
    extensions = state.extensions
    extensions[1, [PHASE, SLOPE]] += turn
    extensions[:, LOSS] += np.log(np.linalg.norm(model) / np.linalg.norm(samples.values[0])) / 2
    return replace(state, extensions=np.tile(extensions.mean(axis=0), (2, 1)))  # Only their sum shows.


def _ordinary(order: int) -> Array:
    depth = np.minimum(np.arange(order + 1), np.arange(order + 1)[::-1])
    return np.array([_PORT, _END, _INNER])[depth.clip(max=2)]


def _in_line(line: Array, offsets: Array, damping: float, extensions: Array) -> Filter:
    values = np.nan_to_num(np.diag(line, 1) + np.diag(line, -1) + np.diag(np.pad(offsets, 1)))
    return Filter(values, np.full(len(offsets), np.nan_to_num(damping)), 0 * values, extensions)


def _lanczos(eigenvalues: Array, start: Array) -> tuple[Array, Array]:
    """The two diagonals of the complex symmetric tridiagonal matrix that has this first vector."""
    vectors, links = [start], []
    with np.errstate(all="ignore"):
        for _ in eigenvalues[1:]:
            basis, following = np.array(vectors), eigenvalues * vectors[-1]
            for _ in range(2):  # Once is not enough to keep them orthogonal.
                following = following - (basis @ following) @ basis
            links.append(np.sqrt(following @ following))
            vectors.append(following / links[-1])
        return np.array(vectors) ** 2 @ eigenvalues, np.array(links)
