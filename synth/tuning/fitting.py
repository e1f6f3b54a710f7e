"""A unit's matrix by plain extraction, for a screw log or a saved model, and a matrix's equivalent solutions.

The target gives the order, the band, the topology and any dispersion, so an extraction's advice to change
those is of no use here. Its findings are passed on as they bear on tuning, where the one thing that the user
can add is a stray coupling.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import compress

from synth.coupling.equivalents import equivalent_matrices, rotation_between, sign_flips, unlike
from synth.coupling.matrix import CouplingMatrix, label, undetermined_names
from synth.coupling.propagation import rotated
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import NAMES, Topology
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.extraction import Extraction, extract
from synth.extraction.measurement import Measurement
from synth.extraction.notch import Located, locate_notch
from synth.extraction.pipeline import LIMIT
from synth.extraction.request import Request
from synth.tuning.entries import Entry, topology_of

# An extraction's notes on what tuning decides, or says, for itself.
_BESIDE_THE_POINT = {
    "several-solutions",
    "dispersion",
    "undetermined-couplings",
    "stop-band-off",
    "port-mismatch",
}
_OF_THE_TARGET = {"order", "f0", "bw", "common_port"}  # The settings of a fit that the target fixes.


def fit_unit(
    sweep: Sweep,
    target: CouplingMatrix,
    topology: Topology,
    limit: float,
    *,
    last: CouplingMatrix | None = None,
) -> Extraction:
    """The unit's matrix, fitted from the target, as the solution nearest `last`."""
    try:
        fit = extract(sweep, start=target, near=last, topology=topology, limit=limit)
    except InputError as error:
        raise for_target(error) from None
    checks = [replace(check, advice=_for_tuning(check.advice, target, topology)) for check in fit.checks]
    notes = [_for_tuning(note, target, topology) for note in fit.notes if note.code not in _BESIDE_THE_POINT]
    return replace(fit, checks=tuple(checks), notes=tuple(notes))


def notch_of(data: Measurement, target: CouplingMatrix) -> Located | None:
    """The folded filter with a through path that follows a sweep, in the target's order and band."""
    request = Request(target.order, target.f0, target.bw, None, False, None, None, LIMIT)
    return locate_notch(data, request) if data.is_bypassed else None


def for_target(error: InputError, *, multiplexer: bool = False) -> InputError:
    """A fit's refusal of a sweep, with the target blamed for the settings that it gave.

    Of its cures, only those stay that take the sweep to another function.
    """
    found = error._finding
    if not found.arguments & _OF_THE_TARGET:
        elsewhere = [cure.on(error.path) for cure in found.cures if cure.function and error.path]
        return InputError(found.with_cures(*elsewhere), path=error.path)
    if found.code == "too-few-points-in-band":
        advice = "Sweep {least} or more points there, and check that {arg.target} is of this filter."
        return refusal(
            "too-few-points-in-band", "{cause}", advice, cause=found.cause, path=error.path, **found.values
        )
    advice = (
        "Check that port 1 is the common one, and that {arg.target} gives the channels in their ports' order."
        if multiplexer
        else "Check that the sweep and {arg.target} are of the same filter."
    )
    return refusal(
        "sweep-against-target", "{cause}", advice, cause=found.cause, path=error.path, **found.values
    )


def _for_tuning(found: Finding, target: CouplingMatrix, topology: Topology) -> Finding:
    """An extraction's finding, with only the advice that `tune` and `calibrate` can take."""
    if found.code != "stray-coupling":
        return found.without_advice() if found.arguments else found.with_cures()
    # The extraction's cure names the whole topology, and `tune` takes only the strays.
    named = [label(pair, target.order) for pair in strays_of(topology, target)]
    strays = ",".join([*named, found.values["coupling"]])
    with suppress(InputError):
        if with_strays(target, strays) != topology:
            return found.with_cures(Call(topology=strays))
    return found.without_advice()


def with_strays(target: CouplingMatrix, given: str | Topology | None) -> Topology:
    """The unit's topology: the target's couplings, and those of a topology or a list such as "2-4,1-3"."""
    own = topology_of(target)
    if given is None:
        return own
    if isinstance(given, str) and given.strip() and not given.strip().lower().startswith(NAMES):
        given = f"{own}+{given}"
    whole = Topology(own.order, own.couplings + Topology.parse(given, own.order).couplings)
    if spare_couplings(whole) > spare_couplings(own):
        raise refusal(
            "too-many-strays",
            "the topology {topology} has more couplings than a sweep can determine",
            "Name fewer stray couplings. One is enough for all those that have the same effect.",
            topology=whole,
        )
    return whole


def strays_of(topology: Topology, target: CouplingMatrix) -> tuple[Entry, ...]:
    """The couplings of a unit's topology that its target lacks."""
    return tuple(pair for pair in topology.couplings if pair not in topology_of(target).couplings)


def solutions_of(
    source: Extraction | CouplingMatrix, like: CouplingMatrix, topology: Topology | None = None
) -> list[CouplingMatrix]:
    """Every real matrix with the response of `source`, itself first, with the signs of `like`.

    Each has its own standard errors. A matrix's solutions are those of its own topology, unless one is given.
    """
    if isinstance(source, Extraction):
        return [with_signs_of(matrix, like) for matrix in source.solutions]
    topology = topology or topology_of(source)
    found = equivalent_matrices(source.values, topology)
    others = [
        rotated(source, values, rotation_between(source.values, values, topology), topology)
        for values in compress(found, unlike([source.values, *found])[1:])
    ]
    return [with_signs_of(matrix, like) for matrix in (source, *others)]


def target_notes(target: CouplingMatrix) -> tuple[Finding, ...]:
    """A note if a golden unit's matrix leaves some values undetermined, or if no sweep could fix them all."""
    if (spare := spare_couplings(topology_of(target))) and not undetermined_names(target):
        cause = "The target has {count:#coupling} more than a sweep can determine, so some may get no advice."
        advice = "Give a target with only the couplings that the filter has."
        return (Finding("target-has-spare-couplings", cause, advice, count=spare),)
    if not (names := undetermined_names(target)):
        return ()
    cause = "The target has no value to tune to for {entries}: its extraction left that undetermined."
    return (Finding("target-undetermined", cause, "Give a design as the target instead.", entries=names),)


def with_signs_of(matrix: CouplingMatrix, like: CouplingMatrix) -> CouplingMatrix:
    """The same filter, with the signs of its nodes normalised so that its couplings have those of `like`."""
    flips = sign_flips(matrix.values, like.values)
    return replace(matrix, values=matrix.values * flips + 0.0, slope=matrix.slope * flips + 0.0)
