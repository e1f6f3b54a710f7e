"""`extract`: from a sweep to a coupling matrix that has been checked against it.

| Step | Module |
|---|---|
| Refuse what is no band-pass filter | `validation` |
| Find the band and the window to fit | `passband` |
| Find the poles and the ports' delays | `resonances` |
| Choose the order, and set spurious modes apart | `order` |
| Turn the poles into a folded filter | `seeds` |
| Rotate that into the topology, and refine it | `search`, with the local fit in `model` |
| Give each value an error, and check the result | `uncertainty`, `diagnostics` |

A warm start from an earlier result skips the middle steps, unless it fits badly.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.equivalents import search_notes
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array, frozen
from synth.data.band import Band
from synth.data.findings import Finding
from synth.data.sweep import Network, Sweep, as_sweep
from synth.estimation.port_extension import PHASE, SLOPE, extension_errors, scan_delay
from synth.estimation.samples import measured
from synth.extraction.diagnostics import Diagnostics
from synth.extraction.model import MOST_POINTS, FilterFit, FilterModel
from synth.extraction.order import Selection
from synth.extraction.passband import locate, reach_of, window
from synth.extraction.resonances import DELAY_SCAN, rough_delays
from synth.extraction.result import EquivalentFits, Extraction
from synth.extraction.search import Search
from synth.extraction.state import Filter, FilterSamples
from synth.extraction.uncertainty import VAGUE, Uncertainty, pruned
from synth.extraction.validation import Request, check_sweep

LIMIT = 0.02  # The rms error that passes by default. Real filters leave up to 0.012 in their true topology.

_AS_GOOD = 1.3  # Model error changes by less than this factor from one state of tuning to the next.
_WARM_ITERATIONS = 20  # A start that needs more is no better than a cold one.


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
    """Fit a coupling matrix to a band-pass filter's S-parameters. Whatever is not given is found.

    It minimises Σ |gᵢ gⱼ Sᵢⱼ(M, Qu) − dataᵢⱼ|², where S is the response of a `CouplingMatrix` and g is each
    port's extension: a phase, a delay and a loss.

    Parameters
    ----------
    sweep : Sweep or skrf.Network
        A two-port. S11 and S21 alone will do.
    order : int, optional
        The number of resonators, up to 30.
    f0, bw : float, optional
        The centre frequency and the bandwidth that the matrix is normalised to, in hertz.
    topology : str, optional
        "folded", "transversal", "arrow", "inline", "inline+1-3,4-6", or a full list "S-1,1-2,…,6-L". By
        default it is the folded form, without the couplings that the data do not support.
    dispersion : bool, default False
        Give each coupling a linear slope over frequency.
    start : Extraction or CouplingMatrix, optional
        An earlier result or a design to start from. It supplies the order, band and topology, and any slopes,
        which are held unless `dispersion` is set. If the filter has changed too much, the search starts
        afresh.
    near : Extraction or CouplingMatrix, optional
        Of solutions that fit equally well, the one nearest this, or else `start`, is returned. It supplies
        the order, band and topology too.
    limit : float, default 0.02
        The largest rms error, beyond the noise, that passes.

    Returns
    -------
    Extraction
        The matrix with its standard errors. Its checks fail if the error is over the limit, or if the data
        contradict the order or the topology.

    Raises
    ------
    InputError
        If the sweep is no band-pass filter's, or an argument cannot be used.

    References
    ----------
    The poles come from Gustavsen and Semlyen's vector fitting, and the first matrix from Cameron's synthesis
    of the N+2 transversal matrix. Levenberg-Marquardt refines it.

    Examples
    --------
    >>> import synth
    >>> fit = synth.extract(synth.example())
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
    check_sweep(sweep)
    warm = _warm_fit(sweep, request)
    if warm is not None and _holds(warm[0], request):
        return _conclude(sweep, warm[1], warm[0].on_all(warm[1]), request)
    selection = locate(sweep, request)
    fit, search = _cold_fit(selection, request, warm[0] if warm else None)
    return _conclude(sweep, selection.samples, fit, request, selection, search)


def _cold_fit(selection: Selection, request: Request, warm: FilterFit | None) -> tuple[FilterFit, Search]:
    """The best fit that a search finds, and the search."""
    found, spurious = selection.resonances, selection.spurious
    topology = Topology.parse("folded" if request.topology is None else request.topology, selection.order)
    model = _model(found.samples, topology, request, len(spurious))
    earlier = (
        model.polish(warm.state, iterations=2) if warm and warm.model.spurious == model.spurious else None
    )
    search = Search.run(model, found, spurious, _guide(request, selection.samples.band), earlier)
    fit = search.best.on_all(selection.samples)
    if request.topology is None:
        fit = pruned(fit)
    fit = replace(fit.model, dispersion=request.dispersion).polish(fit.state, tolerance=1e-6)
    return (pruned(fit) if request.dispersion and request.topology is None else fit), search


def _warm_fit(sweep: Sweep, request: Request) -> tuple[FilterFit, FilterSamples] | None:
    """The start refined on the new sweep, and the samples before thinning; None if there is no start."""
    band = request.band
    if band is None or request.topology is None or (state := _start(request, band)) is None:
        return None
    spurious = 1j * state.spurious[:, 3] - state.spurious[:, 0]
    samples = window(sweep, band, state.order, reach_of(np.concatenate([state.poles(), spurious])))
    thinned = samples.thinned(MOST_POINTS)
    if not isinstance(request.start, Extraction):
        state = _aligned(state, thinned)
    model = _model(thinned, Topology.parse(request.topology, state.order), request, len(spurious))
    expected = request.start.rms if isinstance(request.start, Extraction) else 1.0
    model = replace(model, dispersion=request.dispersion)
    return model.polish(state, iterations=_WARM_ITERATIONS, expected=expected), samples


def _holds(fit: FilterFit, request: Request) -> bool:
    """Whether a warm fit is down to the noise, or as good as its start was, so that no search is needed."""
    if fit.misfit.at_noise:  # Where entries are left open, only a search shows how far.
        return Uncertainty(fit).largest_error < VAGUE
    if not isinstance(request.start, Extraction) or not request.start.passed:
        return False
    return fit.misfit.excess < _AS_GOOD * request.start._fits.fit.misfit.excess


def _start(request: Request, band: Band) -> Filter | None:
    """The request's start in the fit's variables."""
    matrix, start = request.start_matrix, request.start
    if matrix is None:
        return None
    if isinstance(start, Extraction) and matrix.band == band:
        return start._fits.fit.state
    extensions = start.feeds if isinstance(start, Extraction) else ()
    return Filter.of_matrix(matrix, extensions, band).sign_normalised(Topology.from_mask(matrix.values))


def _aligned(state: Filter, samples: FilterSamples) -> Filter:
    """The filter behind the port extensions that bring its response closest to the samples."""
    terms = rough_delays(samples)
    products = samples.values * replace(state, extensions=terms).response(samples).conj()
    for port, product in zip(samples.reflecting_ports, products[1:], strict=True):
        line = scan_delay(samples.position, product, DELAY_SCAN / np.ptp(samples.position))
        terms[port, [PHASE, SLOPE]] += np.array(line) / 2
    through = np.vdot(replace(state, extensions=terms).response(samples)[0], samples.values[0])
    if samples.unmeasured_port is not None:
        terms[samples.unmeasured_port, PHASE] += np.angle(through)
    elif through.real < 0:
        terms[1, PHASE] += np.pi
    return replace(state, extensions=terms)


def _model(samples: FilterSamples, topology: Topology, request: Request, spurious: int) -> FilterModel:
    """The model without free slopes. It holds those of the start, unless they are to be fitted anew."""
    start = _start(request, samples.band)
    held = start.slope if start is not None and start.slope.any() and not request.dispersion else None
    return FilterModel(samples, topology, held_slope=held, spurious=spurious)


def _guide(request: Request, band: Band) -> Array | None:
    """The matrix whose nearest solution is wanted."""
    matrix = request.start_matrix if request.near is None else request.near
    return None if matrix is None else Filter.of_matrix(matrix, (), band).values


def _conclude(
    sweep: Sweep,
    samples: FilterSamples,
    fit: FilterFit,
    request: Request,
    selection: Selection | None = None,
    search: Search | None = None,
) -> Extraction:
    """Choose among the fit's equivalent solutions, and give that one its errors, checks and notes."""
    band, guide = samples.band, _guide(request, samples.band)
    if search is None and guide is not None and isinstance(request.start, Extraction):
        fits = request.start._fits.followed_by(fit, guide)
    else:
        fits = EquivalentFits.around(fit, guide)
    uncertainty = (
        Uncertainty(fits.fit, search.other_minima, search.hiding) if search else Uncertainty(fits.fit)
    )
    diagnostics = Diagnostics(uncertainty, request, selection, search)
    state, errors = fits.fit.state, uncertainty.errors
    inside = (sweep.frequency >= samples.frequency[0]) & (sweep.frequency <= samples.frequency[-1])
    part = replace(sweep, frequency=sweep.frequency[inside], s=sweep.s[inside])
    misfit = samples.meter.misfit((state.s_parameters(band, part.frequency) - part.s)[:, measured(sweep)].T)
    first, second = samples.extensions(state.extensions)
    first_error, second_error = extension_errors(errors.extensions, band.f0, band.bw / 2)
    quality = frozen(state.quality_errors(errors.damping, band))
    slopes = errors.slope if errors.slope.any() else None
    several = [_several_solutions(guide is not None)] if fits.gap < np.inf else []
    return Extraction(
        replace(state.matrix(band, errors.values), unloaded_q_uncertainty=quality, slope_uncertainty=slopes),
        fit.model.topology,
        (first, second),
        part,
        misfit.rms,
        misfit.noise,
        quality,
        frozen(errors.slope),
        (first_error, second_error),
        diagnostics.checks(misfit),
        (*diagnostics.notes(), *several, *search_notes(fit.model.topology)),
        fits,
    )


def _several_solutions(guided: bool) -> Finding:
    cause = "The matrix is not unique: other solutions of this topology fit equally well."
    advice = (
        "This is the one nearest the given matrix."
        if guided
        else "Give {arg.near} with the design to choose one."
    )
    return Finding("several-solutions", cause, advice)
