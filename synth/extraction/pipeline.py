"""`extract`: from a sweep to a coupling matrix that has been checked against it."""

from dataclasses import replace

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array, frozen, rms
from synth.data.band import Band
from synth.data.sweep import Network, Sweep, as_sweep
from synth.extraction.branches import Branches
from synth.extraction.model import Fit
from synth.extraction.passband import Scene, locate
from synth.extraction.pruning import pruned
from synth.extraction.request import Request
from synth.extraction.result import Extraction
from synth.extraction.samples import Samples, measured
from synth.extraction.screening import screen
from synth.extraction.search import Search
from synth.extraction.uncertainty import Posterior
from synth.extraction.units import (
    feed_errors,
    feeds_of,
    filter_of,
    matrix_of,
    quality_errors,
    response_of,
)
from synth.extraction.verdict import Verdict
from synth.extraction.warm import holds, model_for, warm_fit

LIMIT = 0.02  # Real filters leave up to 0.012 in their true topology.


def extract(
    sweep: Sweep | Network,
    *,
    order: int | None = None,
    f0: float | None = None,
    bw: float | None = None,
    topology: str | Topology | None = None,
    dispersion: bool = False,
    start: Extraction | CouplingMatrix | None = None,
    near: Extraction | CouplingMatrix | None = None,
    limit: float = LIMIT,
) -> Extraction:
    """Fit a coupling matrix to a band-pass filter's S-parameters.

    It minimises Σ |gᵢ gⱼ Sᵢⱼ(M, Qu) − dataᵢⱼ|², where S is the response of a `CouplingMatrix` and g is each
    port's feed line. Whatever is not given is found: `order`, the band `f0` and `bw` in hertz, and for
    `topology` the folded form without the couplings that the data do not support. `dispersion` gives each
    coupling a slope.

    `start` is an earlier result or a design. It supplies the order, band and topology, and any slopes, which
    are held unless `dispersion` is set. If the filter has changed too much, the search starts afresh. Of
    solutions that fit equally well, the one nearest `near`, or else `start`, is returned. `near` supplies
    the order, band and topology too.

    The result's `checks` fail if the rms error beyond the noise passes `limit`, or if the data contradict the
    order or the topology. Data that is no band-pass filter raises `InputError`.

    >>> import synth
    >>> fit = extract(synth.example())
    >>> fit.matrix.order, fit.passed, round(fit.rms, 4)
    (6, True, 0.0003)
    """
    sweep = as_sweep(sweep)
    request = Request.of(
        order=order,
        f0=f0,
        bw=bw,
        topology=topology,
        dispersion=dispersion,
        start=start,
        near=near,
        limit=limit,
    )
    screen(sweep)
    warm = warm_fit(sweep, request)
    if warm is not None and holds(warm[0], request):
        return _conclude(sweep, warm[1], warm[0].on_all(warm[1]), request)
    scene = locate(sweep, request)
    fit, search = _cold_fit(scene, request, warm[0] if warm else None)
    return _conclude(sweep, scene.samples, fit, request, scene, search)


def _cold_fit(scene: Scene, request: Request, warm: Fit | None) -> tuple[Fit, Search]:
    """The best fit that a search finds, and the search."""
    topology = Topology.parse("folded" if request.topology is None else request.topology, scene.order)
    model = model_for(scene.survey.samples, topology, request, len(scene.spurs))
    rival = model.polish(warm.state, iterations=2) if warm and warm.model.spurs == model.spurs else None
    search = Search.run(model, scene.survey, scene.spurs, _guide(request, scene.samples.band), rival)
    fit = search.best.on_all(scene.samples)
    if request.topology is None:
        fit = pruned(fit)
    fit = replace(fit.model, dispersion=request.dispersion).polish(fit.state, tolerance=1e-6)
    return (pruned(fit) if request.dispersion and request.topology is None else fit), search


def _guide(request: Request, band: Band) -> Array | None:
    """The matrix whose nearest solution is wanted."""
    matrix = request.start_matrix if request.near is None else request.near
    return None if matrix is None else filter_of(matrix, (), band).values


def _conclude(
    sweep: Sweep,
    samples: Samples,
    fit: Fit,
    request: Request,
    scene: Scene | None = None,
    search: Search | None = None,
) -> Extraction:
    band = samples.band
    guide = _guide(request, band)
    if search is None and guide is not None and isinstance(request.start, Extraction):
        branches = request.start._branches.followed_by(fit, guide)
    else:
        branches = Branches.around(fit, guide)
    posterior = Posterior(branches.fit, search.doubts, search.hiding) if search else Posterior(branches.fit)
    verdict = Verdict(posterior, request, scene, search)
    state, errors = branches.fit.state, posterior.errors
    inside = (sweep.frequency >= samples.frequency[0]) & (sweep.frequency <= samples.frequency[-1])
    part = replace(sweep, frequency=sweep.frequency[inside], s=sweep.s[inside])
    residual = (response_of(state, band, part.frequency) - part.s)[:, measured(sweep)]
    error = rms(residual)
    noise = min(float(np.sqrt(samples.white_power(residual.T).mean())), error)
    return Extraction(
        matrix_of(state, band, errors.values),
        fit.model.topology,
        feeds_of(state, band),
        part,
        error,
        noise,
        frozen(quality_errors(state, errors, band)),
        frozen(errors.slope),
        feed_errors(errors, band),
        verdict.checks(error, noise),
        (*verdict.notes(), *_solution_notes(branches, request)),
        branches,
    )


def _solution_notes(branches: Branches, request: Request) -> list[str]:
    if branches.gap == np.inf:
        return []
    guided = request.near is not None or request.start is not None
    choice = (
        "This is the one nearest the given matrix."
        if guided
        else "Give --near with the design to choose one."
    )
    return [f"The matrix is not unique: other solutions of this topology fit equally well. {choice}"]
