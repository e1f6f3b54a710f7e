"""How sure a list of solutions is, and what else its reader must know, as checks and sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from synth.coupling.budget import MOST_SOLUTIONS
from synth.coupling.candidates import Census
from synth.coupling.canonical import is_transversal
from synth.coupling.enumeration import RealSolutions
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.result import Certainty
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Topology
from synth.data.check import Check
from synth.data.wording import counted

_POLISHED = 1e-10
_NEGLIGIBLE = 1e-9  # A smaller slope or change in S is rounding.


def certainty(census: Census) -> Certainty:
    """One word for how the solutions were listed."""
    if census.lost or census.cut_short:
        return "incomplete"
    if census.searched:
        return "search"
    return "stopping rule" if census.paths else "closed form"


def checks(found: RealSolutions, error: float, limit: float, *, solved: bool) -> Iterator[Check]:
    """The response's error; and, where solutions could have been missed, whether any were."""
    name, advice = "solutions against matrix", "The matrix may be too close to one of lower order."
    if not solved:
        name, advice = "approximation against matrix", "Move the zeros, or choose another topology."
    yield Check(name, error, limit, "largest |ΔS| for |Ω| ≤ 3, lossless", advice)
    if found.exact.any():
        left = float(found.misfits[found.exact].max())
        yield Check("entries outside the topology", left, _POLISHED, "before they are cleared", advice)
    census = found.census
    if census.cut_short:
        advice = f"Raise --time-limit; the search also stops at {MOST_SOLUTIONS:,} solutions."
        yield Check("unfinished searches", 1, 0, "stopped by a limit", advice)
    elif census.paths:
        advice = "Each may hide a solution. A slight change to the matrix usually helps."
        yield Check("lost paths", census.lost, 0, f"of {census.paths:,}, after retries", advice)


def count_notes(found: RealSolutions, topology: Topology, real: int, *, near: bool) -> Iterator[str]:
    """How many solutions there are, and how sure that is."""
    census = found.census
    if not real:
        what = "There is no real solution" if census.complete else "No real solution was found"
        yield f"{what} in this topology. The best approximation that was found is given in its place."
    if found.complex_count is None:
        yield _continuum_note(found, topology, real, near)
    elif real > 1:
        yield (
            f"{real:,} real matrices of this topology have this response. "
            "The response cannot tell which of them a built filter is; its design, or a moved screw, can."
        )
    if is_transversal(topology) and topology.order > 1:
        yield "Transversal resonators can be numbered in any order; that counts as one solution."
    yield _certainty_note(census)
    if census.singular and found.complex_count is not None:
        yield (
            f"This response is special: {census.singular:,} of {counted(census.paths, 'path')} ended at a "
            "repeated solution, which is counted once, or ran off to complex values too large to follow."
        )


def _certainty_note(census: Census) -> str:
    if census.cut_short:
        kept = " The cache keeps what was found, and another run goes on from there." * bool(census.paths)
        return f"The search was cut short, so solutions may be missing.{kept}"
    if census.lost:
        return f"{counted(census.lost, 'path')} stayed lost on every route, so solutions may be missing."
    if census.searched:
        return "This rests on descents from many starts, which cannot prove that nothing was missed."
    if census.paths:
        return (
            "The count rests on a stopping rule, not a proof: the search of the topology ended when "
            f"{census.confirmations:,} paths in a row, on new routes and from new starts, found nothing new."
        )
    return "The count is exact: the solutions come from closed-form rotations."


def _continuum_note(found: RealSolutions, topology: Topology, real: int, near: bool) -> str:
    spare = spare_couplings(topology)
    surplus = f"{counted(spare, 'coupling')} too many" if spare else "too many couplings for this response"
    note = f"The topology has {surplus}, so its solutions form a continuum."
    if not found.sliding.any():
        return f"{note} No real point of it was found."
    choice = "nearest the given matrix" if near else "with the smallest cross couplings"
    others = f" Besides it, {counted(real - 1, 'isolated solution')} came out." * (real > 1)
    return f"{note} The one {choice} stands for it.{others}"


def carried_notes(given: CouplingMatrix, solutions: Sequence[CouplingMatrix], change: float) -> Iterator[str]:
    """What a rotation does to all that a matrix holds besides its couplings.

    `change` is the largest |ΔS| that comes of giving each new resonator a Q of its own.
    """
    if change > _NEGLIGIBLE:
        yield (
            "The resonators' Qs differ. A rotation mixes their losses, so each new resonator gets the mean "
            f"loss of those that it is made of, which changes S by up to {change:.2g}. "
            "To find a solution's own Qs, extract the sweep with --topology and --near."
        )
    if given.slope.any():
        outside = max(np.abs(m.slope[m.values == 0]).max(initial=0) for m in solutions)
        stray = f" Slopes of up to {outside:.2g} then lie where there is no coupling." * int(
            outside > _NEGLIGIBLE
        )
        yield f"The topology holds at f0. The slopes are rotated whole, which keeps the response.{stray}"
    if given.uncertainty is not None:
        yield "The standard errors are dropped: they cannot be rotated without their correlations."
    if abs(given.values.diagonal()[[0, -1]]).max() > _NEGLIGIBLE:
        yield "The source or the load has an offset of its own. No rotation changes that, so it is kept."
