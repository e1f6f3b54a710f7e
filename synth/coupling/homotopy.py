"""All the complex solutions of a topology that has no closed form, by homotopy continuation.

A solution is a complex orthogonal Q for which Qᵀ F Q is zero outside the topology. As the matrix F moves from
F₀ to F₁, each solution moves along a path, which is tracked numerically:

    F = F₁ + τ (F₀ − F₁),     τ = γs/(1 + (γ − 1)s),     s from 1 to 0.

τ follows an arc in the complex plane, and for almost every complex γ no two paths meet before the end (the
"gamma trick"). The work has two stages:

1. `general_solutions` solves one random complex F by monodromy. A solution that is tracked round a closed
   loop may come back as another one, so loops are repeated until they give no new solution. This depends on
   the topology alone, and is cached.
2. `track_to_filter` tracks those solutions to the user's matrix (a parameter homotopy), and accounts for
   every path.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import numpy as np

from synth.coupling.rotations import node_signs
from synth.coupling.search import MOST_SOLUTIONS, Budget, GeneralSolutions
from synth.coupling.similarity import descend, distinct, first_copies, forbidden_entries, transform
from synth.coupling.structure import folded_within, random_matrices, skipped_resonators
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.progress import silent

# Monodromy.
_BASE_POINTS = 3  # The fewest that make a loop of straight legs.
_FRESH_STARTS = 32  # New random solutions on each leg. More make a missed solution rarer, and a leg slower.
_QUIET_LEGS = 9  # The stopping rule: three whole loops, of three legs each, give no new solution.
_WIDEST_ARC = 2.0  # The largest phase of γ, in radians. Wider arcs run far from the origin, and are slow.
_DETUNING = 0.25  # How far the first base point lies from a plain filter: enough to make it a general one.

# Telling the ends of paths apart.
_MISFIT = 1e-8  # A solution's largest relative error, which is ten times the tracker's at the end of a path.
_SAME_SOLUTION = 1e-6  # Closer ends are one solution. This lies far above the tracker's error.
_SAME_SINGULAR = 1e-3  # The same for a repeated solution, which is found to only a few digits.
_GAMMAS = np.exp([0.3j, -0.7j, 1.1j])  # The first arc to the filter, and two others in case it loses a path.
_NEAR_THE_END = 1e-4  # A path that stalls with less of its way left has a singular end, and is not lost.
_ILL_CONDITIONED = 1e8  # Newton's method can settle on a continuum, where its Jacobian is worse than this.
_ILL_CONDITIONED_IF_SHARED = 1e5  # Paths that share a better conditioned end did so by jumping paths.

# The path tracker. Lengths of steps are in s, and errors are in radians.
_PREDICTOR_ERROR = 0.01  # The step length aims at this. A larger one is faster, and jumps paths more often.
_CAREFUL_ERROR = _PREDICTOR_ERROR / 30  # The aim when a doubtful path is tracked again.
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.25  # The first step is short, since it has only a tangent to go by.
_SHORTEST_STEP = 1e-7  # As a share of the way that is left. A path that needs a shorter one has stalled.
_MOST_STEPS = 1500  # This bounds the work on a path that creeps and never stalls.
_AT_THE_END = 1e-13  # A path that gets this near the end, and cannot step to it, has a singular end.
_CORRECTED, _ARRIVED = 1e-6, 1e-9  # The error that Newton's method may leave on the way, and at the end.
_NEWTON_STEPS = 4  # A prediction that needs more corrections may be converging to another path.
_BATCH = 256  # So many paths are corrected at once, which bounds the memory of their Jacobians.


def general_solutions(topology: Topology, budget: Budget) -> GeneralSolutions | None:
    """A topology's general solutions, from the cache if possible. A search that ran out of time goes on.

    The result is None if there are too many for the budget's `work`, even if the cache holds them all, so
    that the state of the cache changes no result.
    """
    affordable = budget.most_paths(topology.order) - _FRESH_STARTS
    if affordable < _FRESH_STARTS:
        return None
    store, most = GeneralSolutions.store(), min(affordable, MOST_SOLUTIONS)
    known = store.load(topology)
    if known is None or not (known.confirmations or len(known.rotations) > most or budget.out_of_time):
        known = _monodromy(topology, known, most, budget)
        store.save(topology, known)
    return known if len(known.rotations) <= affordable else None


def _monodromy(
    topology: Topology, known: GeneralSolutions | None, most: float, budget: Budget
) -> GeneralSolutions:
    """Track solutions from each base point to the next, until the stopping rule holds or `most` is passed."""
    rng = np.random.default_rng(len(known.rotations) if known else 0)
    points = _base_points(topology, rng)
    points[0] = known or points[0]
    quiet: list[int] = []  # The number of paths on each of the latest legs that found nothing new.
    for leg in count():
        source, sink = points[leg % _BASE_POINTS], points[(leg + 1) % _BASE_POINTS]
        arrivals = _track_leg(topology, source, sink.matrix, rng, replace(budget, progress=silent))
        pooled = np.concatenate([sink.rotations, arrivals])
        pooled = pooled[distinct(pooled, _SAME_SOLUTION)]
        points[(leg + 1) % _BASE_POINTS] = replace(sink, rotations=pooled)
        quiet = [*quiet, len(arrivals)] if len(pooled) == len(sink.rotations) else []
        sizes = [len(point.rotations) for point in points]
        budget.progress(max(sizes), None)
        if budget.out_of_time or max(sizes) > most:
            quiet = []
            break
        # A solution that is ill-conditioned at one base point may never be reached there. So unequal counts
        # prolong the search, but do not keep it from ending.
        if len(quiet) >= _QUIET_LEGS * (1 if min(sizes) == max(sizes) else 2):
            break
    return replace(points[int(np.argmax(sizes))], confirmations=sum(quiet))


def _base_points(topology: Topology, rng: np.random.Generator) -> list[GeneralSolutions]:
    """Random folded matrices. The first, which is kept, lies near a plain filter, to shorten later paths."""
    skipped = skipped_resonators(topology.order + 2)
    entries = Topology.parse("folded", topology.order).allowed & (skipped <= topology.most_zeros)
    matrices = random_matrices(entries, _BASE_POINTS, rng)
    matrices[0] = (skipped == 0) + _DETUNING * matrices[0]
    return [GeneralSolutions(matrix, np.zeros((0, *matrix.shape), complex)) for matrix in matrices]


def _track_leg(
    topology: Topology, source: GeneralSolutions, end: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """The solutions for `end` that are reached from the known ones, and from some fresh starts.

    A random matrix of the topology is a solution for its own response, so it makes a start that owes nothing
    to the known solutions. While few are known, they travel on several arcs each.
    """
    known = len(source.rotations)
    arcs = -(-_FRESH_STARTS // max(known, 1))
    drawn = random_matrices(topology.allowed, _FRESH_STARTS, rng)
    fresh = [folded_within(matrix, topology.most_zeros) for matrix in drawn]
    starts = np.array([source.matrix] * (known * arcs) + [matrix for matrix, _ in fresh])
    rotations = np.concatenate([source.rotations] * arcs + [[rotation.T for _, rotation in fresh]])
    phases = np.r_[rng.uniform(-_WIDEST_ARC, _WIDEST_ARC, arcs).repeat(known), np.zeros(_FRESH_STARTS)]
    ends = _track(topology, rotations, starts, end, np.exp(1j * phases), budget)
    arrivals = ends.rotations[ends.arrived]
    return arrivals[are_solutions(topology, end, arrivals)]


def are_solutions(topology: Topology, matrix: Array, rotations: Array) -> Array:
    """Which rotations are orthogonal and carry a matrix into the topology, to their own rounding."""
    misfit = abs(forbidden_entries(topology).of(transform(matrix, rotations))).max(-1)
    excess = abs(rotations.mT @ rotations - np.eye(len(matrix))).max((1, 2))
    return np.maximum(misfit, excess) < _MISFIT * abs(rotations).max((1, 2)) ** 2


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The different solutions; and how many paths were lost, or had no regular solution at their end."""

    rotations: Array
    lost: int
    singular: int


def track_to_filter(topology: Topology, general: GeneralSolutions, matrix: Array, budget: Budget) -> Arrivals:
    """Track every general solution to a matrix.

    Another arc permutes the ends of the paths, so if one path is lost, all go again by the next arc.
    """
    end, to_folded = folded_within(_balanced(matrix), topology.most_zeros)
    signs = np.diag(node_signs(end))  # The general matrix has a positive main line.
    end = transform(end, signs)
    total, regular = len(general.rotations), np.zeros((0, *matrix.shape), complex)
    stalls: list[Array] = []
    for gamma in _GAMMAS:
        ends = _track_arc(topology, general, end, gamma, budget)
        sound = _are_regular(topology, end, ends)
        regular = np.concatenate([regular, ends.rotations[sound]])
        regular = regular[distinct(regular, _SAME_SOLUTION)]
        stalls.append(ends.rotations[~sound & (ends.left < _NEAR_THE_END)])
        # Ends count as singular only if two arcs agree on how many are.
        agreed = sum(len(regular) + len(stalled) == total for stalled in stalls) > 1
        if len(regular) >= total or agreed or budget.out_of_time:
            break
    singular = min(max(map(len, stalls)), max(total - len(regular), 0))
    rotations = _with_singular_ends(topology, end, regular, max(stalls, key=len)) if singular else regular
    lost = max(total - len(regular) - singular, 0)
    return Arrivals(to_folded @ transform(rotations, signs), lost, singular)


@dataclass(frozen=True, eq=False)
class _Ends:
    """Where each path stopped, and how much of its way was left: none if it reached a solution."""

    rotations: Array
    left: Array

    @property
    def arrived(self) -> Array:
        return self.left == 0


def _balanced(matrix: Array) -> Array:
    """The matrix shifted and scaled to the size of the general one, which changes no solution's rotation."""
    result, order = matrix.astype(complex), len(matrix) - 2
    block = result[1:-1, 1:-1]
    block -= np.trace(block) / order * np.eye(order)
    block *= np.sqrt(2 * order) / (np.linalg.norm(block) or 1)
    for port in (0, -1):
        result[port] = result[:, port] = result[port] / (np.linalg.norm(result[port, 1:-1]) or 1)
    return result


def _track_arc(
    topology: Topology, general: GeneralSolutions, end: Array, gamma: complex, budget: Budget
) -> _Ends:
    """All paths along one arc. Those that stop on the way or share an end go again, in shorter steps."""
    ends = _track(topology, general.rotations, general.matrix, end, gamma, budget)
    doubtful = ends.left >= _NEAR_THE_END
    doubtful[ends.arrived] = _are_shared(ends.rotations[ends.arrived])
    if doubtful.any() and not budget.out_of_time:
        starts, quiet = general.rotations[doubtful], replace(budget, progress=silent)
        again = _track(topology, starts, general.matrix, end, gamma, quiet, _CAREFUL_ERROR)
        ends.rotations[doubtful], ends.left[doubtful] = again.rotations, again.left
    return ends


def _are_regular(topology: Topology, end: Array, ends: _Ends) -> Array:
    """The mask of the paths that arrived at a solution that is isolated and simple."""
    sound, arrived = ends.arrived, ends.rotations[ends.arrived]
    singular = np.linalg.svd(forbidden_entries(topology).jacobian(transform(end, arrived)), compute_uv=False)
    worst = np.where(_are_shared(arrived), _ILL_CONDITIONED_IF_SHARED, _ILL_CONDITIONED)
    sound[ends.arrived] = are_solutions(topology, end, arrived) & (singular[:, -1] * worst > singular[:, 0])
    return sound


def _are_shared(rotations: Array) -> Array:
    """The mask of the ends at which more than one path arrived."""
    copies = first_copies(rotations, _SAME_SOLUTION)
    return np.bincount(copies)[copies] > 1


def _with_singular_ends(topology: Topology, end: Array, regular: Array, stalled: Array) -> Array:
    """The regular solutions, and the finite points to which the stalled paths lead."""
    limits, _ = descend(end, forbidden_entries(topology), stalled)
    pooled = np.concatenate([regular, limits[are_solutions(topology, end, limits)]])
    return pooled[distinct(pooled, _SAME_SINGULAR) | (np.arange(len(pooled)) < len(regular))]


def _track(
    topology: Topology,
    rotations: Array,
    start: Array,
    end: Array,
    gamma: Array | complex,
    budget: Budget,
    predictor_error: float = _PREDICTOR_ERROR,
) -> _Ends:
    """Track solutions for `start` to solutions for `end`. Each path may have its own `start` and `gamma`."""
    total = len(rotations)
    change = np.broadcast_to(start - end, rotations.shape)
    homotopy = _Homotopy(topology, end, change, np.broadcast_to(gamma, total))
    with np.errstate(all="ignore"):  # A step that is too long may overflow, and is then taken again.
        paths, active = _Tracker(homotopy, rotations, predictor_error), np.arange(total)
        for _ in range(_MOST_STEPS):
            if not active.size or budget.out_of_time:
                break
            for first in range(0, len(active), _BATCH):
                paths.advance(active[first : first + _BATCH])
            left = paths.left[active]
            active = active[(left > _AT_THE_END) & (paths.step[active] > _SHORTEST_STEP * left)]
            budget.progress(int(total - paths.left.sum()), total)
    return _Ends(paths.here, paths.left)


@dataclass(frozen=True, eq=False)
class _Homotopy:
    """The equations along the arcs: F₁, and for each path F₀ − F₁ and γ."""

    topology: Topology
    end: Array
    change: Array
    gamma: Array

    def newton(self, paths: Array, rotations: Array, left: Array) -> tuple[Array, Array, Array]:
        """One Newton step: the better Q, the size of the correction, and dQ/ds.

        The step is Q (I + K − E/2), where E = QᵀQ − I, so it restores orthogonality as well.
        """
        entries, gamma, change = forbidden_entries(self.topology), self.gamma[paths], self.change[paths]
        scale = 1 + (gamma - 1) * left
        moved = change @ rotations
        matrices = rotations.mT @ (self.end @ rotations + (gamma * left / scale)[:, None, None] * moved)
        excess = (rotations.mT @ rotations - np.eye(len(self.end))) / 2
        stretch = matrices @ excess
        residual = entries.of(matrices) - entries.of(stretch) - entries.of(stretch.mT)
        rate = entries.of(rotations.mT @ moved) * (gamma / scale**2)[:, None]
        sides = np.stack([residual, rate], axis=-1)
        angles = -_solve(self._squared(entries.jacobian(matrices)), self._squared(sides))
        correction = entries.skew(angles[..., 0]) - excess
        better = rotations + rotations @ correction
        return better, abs(correction).max((1, 2)), better @ entries.skew(angles[..., 1])

    def _squared(self, rows: Array) -> Array:
        """As many equations as there are angles, by adding random multiples of the surplus ones.

        The surplus equations follow from the others, since F has no more zeros than the topology allows.
        """
        kept = forbidden_entries(self.topology).angles
        return rows[:, :kept] + _mixture(kept, rows.shape[1] - kept) @ rows[:, kept:]


@lru_cache(maxsize=16)
def _mixture(kept: int, surplus: int) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((kept, surplus))) / np.sqrt(kept)


def _solve(matrices: Array, sides: Array) -> Array:
    """A batch of linear systems, of which a singular one gives NaN and does not stop the others."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, sides))


class _Tracker:
    """A predictor-corrector for many paths, each with its own step length.

    The predictor is the cubic through a path's last two points and tangents: `here`, `tangent`, `square` and
    `cube` are its coefficients. The corrector is Newton's method on the forbidden entries of Qᵀ F Q.
    """

    def __init__(self, homotopy: _Homotopy, rotations: Array, predictor_error: float) -> None:
        total = len(rotations)
        self.homotopy, self.predictor_error = homotopy, predictor_error
        self.left, self.step = np.ones(total), np.full(total, _FIRST_STEP)
        self.here, _, self.tangent = homotopy.newton(np.arange(total), rotations.astype(complex), self.left)
        self.square, self.cube = np.zeros((2, *rotations.shape), complex)

    def advance(self, paths: Array) -> None:
        """Try one step on each of these paths."""
        step = np.minimum(self.step[paths], self.left[paths])
        left, h = self.left[paths] - step, -step[:, None, None]
        guess = self.here[paths] + h * (self.tangent[paths] + h * (self.square[paths] + h * self.cube[paths]))
        there, tangent, miss, good = self._correct(paths, guess, left)
        # A cubic's error grows as the fourth power of the step. A step that failed is always shortened.
        growth = np.clip((self.predictor_error / np.nan_to_num(miss, nan=np.inf)) ** 0.25, 0.2, 2.0)
        self.step[paths] = np.minimum(step * np.where(good, growth, np.minimum(growth, 0.6)), _LONGEST_STEP)
        moved, there, tangent, h = paths[good], there[good], tangent[good], h[good]
        chord = (there - self.here[moved]) / h
        self.square[moved] = (self.tangent[moved] + 2 * tangent - 3 * chord) / h
        self.cube[moved] = (self.tangent[moved] + tangent - 2 * chord) / h**2
        self.here[moved], self.tangent[moved], self.left[moved] = there, tangent, left[good]

    def _correct(self, paths: Array, guess: Array, left: Array) -> tuple[Array, Array, Array, Array]:
        """The corrected points and tangents, how far the guesses were off, and which converged fast."""
        there, miss, tangent = self.homotopy.newton(paths, guess, left)
        last, good = miss.copy(), np.zeros(len(paths), bool)
        going = np.flatnonzero(miss < 4 * self.predictor_error)
        for _ in range(_NEWTON_STEPS - 1):
            if not going.size:
                break
            there[going], size, tangent[going] = self.homotopy.newton(paths[going], there[going], left[going])
            ratio, last[going] = size / last[going], size
            shrinking = ratio < 0.25
            on_the_way = (size < _CORRECTED) | (shrinking & (size * ratio**2 < _CORRECTED))
            good[going] = np.where(left[going] > 0, on_the_way, size < _ARRIVED)
            going = going[shrinking & ~good[going]]
        return there, tangent, miss, good
