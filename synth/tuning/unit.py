"""A filter on the bench as a vector of unknowns, and what is expected of them before and between sweeps.

The unknowns are the target's resonators and couplings, which have screws, and all that no screw moves: stray
couplings, dispersion, each resonator's loss, and each port's extension and mismatch. No sweep determines them
all. So before the first sweep the target is their prior, and after it the last sweep's posterior is, widened
by what the screws may have done since.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from synth.coupling.bands import MATCHED, far_reflection, is_line_of_cavities
from synth.coupling.equivalents import ALIKE, rotations_to, sign_flips
from synth.coupling.line import LineModel
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import MatrixModel, damping_from_q
from synth.coupling.rotations import distance
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.estimation.expectation import Expectation
from synth.estimation.mismatch import MISMATCH_TERMS
from synth.estimation.model import Derivatives, Model
from synth.estimation.port_extension import TERMS
from synth.estimation.posterior import LARGEST_ERROR
from synth.extraction.omissions import usual_slope, usual_strays
from synth.extraction.state import Filter, FilterSamples
from synth.tuning.entries import Entry, gather, screws_of, topology_of

# A unit as it arrives. Its resonators share most of their detuning, since its screws start alike. Each
# spread is a share of the value, and an amount beside that.
_DETUNING, _COUPLING = (0.2, 0.5), (0.12, 0.02)
_APART = 3.0  # The spread of the offsets in a filter that is half tuned.
_NAMED_STRAY = 0.1  # A stray that the user names may be as strong as a cross coupling.
_REFLECTED = 0.02  # A band-stop filter's M_SS.
_SLOPE_SHARE = 0.4  # Each coupling's own dispersion, beside that which they have in common.
_UNEQUAL_LOSS, _LEAST_LOSS, _ANY_LOSS = 0.2, 3e-4, 0.02  # Of the dampings: their scatter, and their mean.
_PORT_SPREADS = 3.0, 3.0, 0.01, 0.2  # Any phase and delay, and about 2 dB of loss.
# Mismatch looks much like a change of the first coupling, which serves the measured return loss just as well.
# So it is expected to be small, and its heavy tails admit it where a cable's ripple shows it.
_MISMATCH = 2e-3, 2e-3, 3e-4, 3e-4
_USUAL_TAILS = 4.0  # Degrees of freedom: one value in a hundred lies beyond 4.6 times its spread.

_MAIN_LINE_TAILS = 30.0  # A resonator far outside the band can pass for one that is barely coupled.
_LEAST_MAIN_LINE = 0.3  # So no main coupling is fitted as weaker than this share of the target's.
_NEARLY = 0.2  # A rotation that leaves less outside the topology may be a solution with ordinary strays.
_TURNED = 0.97  # The least rotation only trades one stray for another, if it has no smaller cosine.

# From one sweep to the next. Most screws stand still, and the few that move may move by any amount.
_STILL, _MOVE_TAILS = 0.003, 0.3
_HAND = 0.15  # The share by which a move differs from the advised one.
_CROSS_TALK = 0.02, 0.3  # What a screw does to the entries that touch its own: a resonator's, a coupling's.
_ROUGH = 0.1  # The least doubt of an offset, a phase or a delay in a rough belief.
_DRIFT = 0.003, 0.001, 1e-4, 1e-3  # Of a port's extension, as cables are flexed.
# What no screw moves is forgotten by this share of its spread with each sweep. The model's own error repeats
# from sweep to sweep, and must not count as new evidence every time.
_FORGOTTEN = 0.1


def first_of(chosen: Array, depths: Array) -> Array:
    """Which of some resonators lie least deep behind a port, with the `depths` given as (port, resonator)."""
    return chosen & (depths == np.where(chosen, depths, depths.max()).min(axis=1, keepdims=True)).any(axis=0)


class Belief(NamedTuple):
    """One solution's unknowns and their covariance, and the `cost` by which it trails the likeliest.

    While resonators are out of sight it is `rough`: a fit may then bend the couplings to stand in for them,
    so only the resonators and the cables are carried to the next sweep.
    """

    x: Array
    covariance: Array
    cost: float = 0.0
    rough: bool = False


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Where each unknown lies in the vector, for a `target` and a `topology` that holds any named strays."""

    target: CouplingMatrix
    topology: Topology

    @staticmethod
    def of(target: CouplingMatrix, topology: Topology) -> "Unknowns":
        """Those that suit the kind of target."""
        return (CavityUnknowns if is_line_of_cavities(target) else Unknowns)(target, topology)

    @cached_property
    def matrix(self) -> MatrixModel:
        """The filter's own unknowns. A dispersion that the target states is the mean of its prior."""
        own = topology_of(self.target).allowed
        sloped = (own & ~np.eye(len(own), dtype=bool)) | (self.target.slope != 0)
        sloped[0, -1] = sloped[-1, 0] = False
        return MatrixModel(self.topology.allowed | (self._strays > 0), sloped)

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """The resonators, then the couplings."""
        return screws_of(self.target)

    @cached_property
    def screws(self) -> Array:
        """The index of each of the `entries`."""
        index = {(i, j): k for k, (i, j) in enumerate(self.matrix.pairs.tolist())}
        return np.array([index[entry] for entry in self.entries])

    @property
    def resonators(self) -> Array:
        """The index of each resonator's offset."""
        return self.screws[: self.target.order]

    @cached_property
    def dampings(self) -> Array:
        """The index of each resonator's damping."""
        return np.arange(self.matrix.size)[self.matrix.dampings]

    @cached_property
    def ports(self) -> Array:
        """The index of each port's terms, as (port, term)."""
        return self.matrix.size + np.arange(2 * (TERMS + MISMATCH_TERMS)).reshape(2, -1)

    @cached_property
    def depths(self) -> Array:
        """How many couplings lie between each port and each resonator, as (port, resonator)."""
        graph, order = topology_of(self.target).graph(), self.target.order
        lengths = [nx.shortest_path_length(graph, port) for port in (0, order + 1)]
        return np.array([[each[k] for k in range(1, order + 1)] for each in lengths])

    def is_like(self, other: "Unknowns") -> bool:
        """Whether the two are of one target, so that a belief of one serves the other."""
        alike = self.topology == other.topology and self.nominal.shape == other.nominal.shape
        return alike and np.allclose(self.nominal, other.nominal)

    def couplings_at(self, k: int) -> Array:
        """The index of each coupling of a resonator, counted from 0."""
        return self.screws[[i != j and k + 1 in (i, j) for i, j in self.entries]]

    def pack(self, state: Filter) -> Array:
        """The unknowns of a filter, less what lies outside the model."""
        terms = np.hstack([state.extensions, state.mismatch])
        return np.r_[self.matrix.pack(state.values, state.damping, state.slope), terms.ravel()]

    def unpack(self, x: Array) -> Filter:
        """The filter that the unknowns stand for."""
        terms = x[self.ports]
        return Filter(*self.matrix.unpack(x), terms[:, :TERMS], mismatch=terms[:, TERMS:])

    @cached_property
    def nominal(self) -> Array:
        """The target's unknowns."""
        return self.pack(Filter.of_matrix(self.target, (), self.target.band))

    def arriving(
        self, detuning: float, extensions: Array, apart: bool = False, like: Array | None = None
    ) -> Expectation:
        """The prior of a first sweep, given the resonators' rough detuning and the ports' extensions.

        If the end resonators stand `apart`, as in a filter that is half tuned, the others may be anywhere.
        A unit that is `like` some other matrix than the target has about its couplings.
        """
        mean, usual, shared = self.nominal.copy(), self.spreads**2, self._shared.copy()
        if like is not None:
            mean[self.screws] = gather(like, self.entries)
        ends = self.resonators[self.depths.min(axis=0) == 1]
        mean[self.resonators] += detuning - (mean - self.nominal)[ends].mean()
        mean[self.ports[:, :TERMS]] = extensions
        scatter = float(np.hypot(_DETUNING[0] * detuning, _DETUNING[1]))
        usual[self.resonators] = max(scatter, _APART * apart) ** 2
        shared[np.ix_(self.resonators, self.resonators)] += scatter**2
        freedom = np.full(len(mean), _USUAL_TAILS)
        freedom[self.main_line] = _MAIN_LINE_TAILS
        return Expectation(mean, shared, usual, freedom, usual)

    @cached_property
    def range(self) -> Array:
        """The least and the greatest value of each unknown."""
        bounds, least = (
            np.outer([-np.inf, np.inf], np.ones(len(self.nominal))),
            _LEAST_MAIN_LINE * self.nominal,
        )
        bounds[0, self.dampings] = 0
        bounds[(least[self.main_line] < 0).astype(int), self.main_line] = least[self.main_line]
        return bounds

    @cached_property
    def main_line(self) -> Array:
        """The index of each strong coupling between neighbours."""
        neighbours = self.screws[np.ptp(self.entries, axis=1) == 1]
        return neighbours[abs(self.nominal[neighbours]) > LARGEST_ERROR]

    def after(self, belief: Belief, moves: Array) -> Expectation:
        """The prior of a later sweep, from the last one's posterior.

        Each entry is expected to have changed by its item of `moves`.
        """
        x, covariance = self._roughly(belief) if belief.rough else belief[:2]
        kept, fresh = np.full(len(x), np.sqrt(1 - _FORGOTTEN**2)), np.full(len(x), _FORGOTTEN)
        for moving in (self.screws, self.ports[:, :TERMS]):
            kept[moving], fresh[moving] = 1, 0
        kept[self.dampings], fresh[self.dampings] = 0, 1  # Their last values may hold a blur.
        mean = self.nominal + kept * (x - self.nominal)
        mean[self.screws] += moves
        shared = covariance * np.outer(kept, kept) + self._shared * np.outer(fresh, fresh)
        usual, freedom = (fresh * self.spreads) ** 2, np.full(len(x), _USUAL_TAILS)
        usual[self.screws] = self.hand(moves) ** 2
        usual[self.ports[:, :TERMS]] = np.square(_DRIFT)
        freedom[self.resonators if belief.rough else self.screws] = freedom[self.ports[:, :TERMS]] = (
            _MOVE_TAILS
        )
        return Expectation(mean, shared, usual, freedom, usual)

    def hand(self, moves: Array) -> Array:
        """How far each entry may be from where some moves should have put it."""
        most = np.where(np.arange(len(moves)) < self.target.order, np.inf, self.spreads[self.screws] / 2)
        pulled = np.minimum(self._cross_talk**2 @ moves**2, most**2)
        return np.sqrt(_STILL**2 + (_HAND * moves) ** 2 + pulled)

    def _roughly(self, belief: Belief) -> tuple[Array, Array]:
        kept = np.r_[self.resonators, self.ports[:, :TERMS].ravel()]
        x, variances = self.nominal.copy(), self.spreads**2
        x[kept], variances[self.resonators] = belief.x[kept], belief.covariance.diagonal()[self.resonators]
        variances[self.ports[:, :2]] = belief.covariance.diagonal()[self.ports[:, :2]]
        variances[np.r_[self.resonators, self.ports[:, :2].ravel()]] += _ROUGH**2
        return x, np.diag(variances) + self._shared

    def with_ports(self, belief: Belief, ports: list[int], extensions: Array) -> Belief:
        """A belief in which some ports have been connected anew, behind about these `extensions`."""
        x, covariance, terms = belief.x.copy(), belief.covariance.copy(), self.ports[ports].ravel()
        x[terms], x[self.ports[ports, :TERMS]] = 0, extensions[ports]
        covariance[terms] = covariance[:, terms] = 0
        covariance[terms, terms] = self.spreads[terms] ** 2
        return belief._replace(x=x, covariance=covariance)

    def signed(self, state: Filter) -> Array:
        """The unknowns of a filter, with its nodes reversed so that its couplings have the target's signs."""
        return self.pack(state.transformed(np.diag(sign_flips(state.values, self.target.values)[0])))

    def equivalents(self, state: Filter) -> list[Filter]:
        """A filter, and then the topology's other solutions with about its response."""
        if spare_couplings(self.topology):
            return [state]
        found, misfits = rotations_to(state.values, self.topology)
        cosines = abs(found.diagonal(axis1=1, axis2=2)).min(axis=1)
        # Only the least rotation can be the filter's own: one that exchanges two close zeros is small too.
        own = np.isclose(cosines, cosines.max(initial=0)) & (cosines >= _TURNED)
        return [state, *map(state.transformed, found[(misfits < _NEARLY) & ~own])]

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the target is its own mirror image, so that no single sweep can show swapped ports."""
        values = self.target.values
        return distance(values[::-1, ::-1], values) < ALIKE

    @cached_property
    def spreads(self) -> Array:
        """Each unknown's own standard deviation in a unit as it arrives."""
        target, own = self.target, topology_of(self.target).allowed
        strays = np.where(self.topology.allowed, _NAMED_STRAY, self._strays)
        values = np.where(own, np.hypot(_COUPLING[0] * target.values, _COUPLING[1]), strays)
        damping = _UNEQUAL_LOSS * damping_from_q(target.unloaded_q, target.band) + _LEAST_LOSS
        slope = _SLOPE_SHARE * usual_slope(target.band) * np.hypot(target.values, _COUPLING[1])
        return np.r_[self.matrix.pack(values, damping, slope), np.tile([*_PORT_SPREADS, *_MISMATCH], 2)]

    @cached_property
    def _strays(self) -> Array:
        """Their usual sizes. What a through line reflects counts as one, at the source."""
        sizes = usual_strays(self.topology)
        sizes[0, 0] = _REFLECTED * (far_reflection(self.target.values) < MATCHED)
        return sizes

    @cached_property
    def _shared(self) -> Array:
        """The covariance of what all the dampings have in common, and all the couplings' dispersions."""
        target, (loss, dispersion) = self.target, np.zeros((2, len(self.nominal)))
        loss[self.dampings] = np.hypot(_ANY_LOSS, self.nominal[self.dampings].mean())
        first, second = self.matrix.slope_pairs.T
        inner = (first > 0) & (second <= target.order) & (first != second)
        slopes = slice(self.matrix.dampings.stop, self.matrix.size)
        dispersion[slopes] = usual_slope(target.band) * target.values[first, second] * inner
        return np.outer(loss, loss) + np.outer(dispersion, dispersion)

    @cached_property
    def _cross_talk(self) -> Array:
        """What each entry's screw does to each other entry, as a share of its move, as (entry, screw)."""
        first, second = np.transpose(self.entries)
        nodes = np.eye(self.target.order + 2)[first] + np.eye(self.target.order + 2)[second]
        touching, resonator = nodes @ nodes.T > 0, first == second
        shares = np.where(resonator[:, None] & ~resonator, _CROSS_TALK[1], _CROSS_TALK[0])
        return shares * (touching & ~np.eye(len(first), dtype=bool))


@dataclass(frozen=True, eq=False)
class CavityUnknowns(Unknowns):
    """Those of notch cavities on a line. Each cavity's screws move its notch and its coupling."""

    @cached_property
    def matrix(self) -> LineModel:
        return LineModel.of(self.target.order, port_term=True)

    @cached_property
    def screws(self) -> Array:
        return np.concatenate(self.matrix.places[:2])


@dataclass(frozen=True, eq=False)
class UnitModel(Model):
    """The unit's circuit, for the estimation core."""

    samples: FilterSamples
    unknowns: Unknowns
    mismatched = True

    def circuit(self, x: Array) -> tuple[Array, Derivatives]:
        matrix, entries = self.unknowns.matrix, self.samples.entries
        voltages = matrix.voltages(x, self.samples.lowpass)

        def derivatives(gains: Array, out: Array) -> None:
            for k, entry in enumerate(entries):
                out[:, k] = matrix.jacobian(voltages, *entry, gains[k])

        return np.array([voltages.scattering(*entry) for entry in entries]), derivatives

    def error(self, x: Array) -> Array:
        """The model less the data at each sample, with no weights."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self(x)[0] / self.samples.scale, nan=2.0)

    def weighted(self, spread: Array) -> "UnitModel":
        """With each sample weighed by the standard deviation of its real and of its imaginary part."""
        return replace(self, samples=replace(self.samples, emphasis=1 / (spread * self.samples.weights)))
