"""`extract`: from a sweep to a coupling matrix that has been checked against it.

| Step | Module |
|---|---|
| Check the arguments, and what the sweep holds | `request`, `measurement` |
| Find the band and the window to fit | `passband` |
| Find the poles and the ports' delays | `resonances` |
| Turn the poles into a folded filter | `seeds`; for partial data, `chains` and `reflections` |
| Choose the order, and set spurious modes apart | `order` |
| Rotate that filter into the topology, and refine it | `search`, with the local fit in `model` |
| Weight the stopband, and widen the span | `stop_band` |
| Give each value an error, and check the result | `omissions`, `uncertainty`, `diagnostics` |

A warm start from an earlier result skips the middle steps, unless it fits badly. For a band-stop or a
pass-reject filter, `notch` takes their place.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from synth.coupling.bands import has_notch
from synth.coupling.equivalents import search_notes
from synth.coupling.line import LINE
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import Topology
from synth.data.arrays import Array, frozen
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.progress import Progress, silent
from synth.data.sweep import Network, Sweep, as_sweep
from synth.estimation.agreement import STOP_BAND_LIMIT
from synth.estimation.port_extension import PHASE, SLOPE, scan_delay
from synth.extraction.diagnostics import Diagnostics
from synth.extraction.measurement import Measurement
from synth.extraction.model import FilterFit, FilterModel
from synth.extraction.notch import NotchFit, fit_notch
from synth.extraction.omissions import Omissions
from synth.extraction.order import Selection
from synth.extraction.passband import locate, reach_of, window
from synth.extraction.reflections import fit_joined, from_each_port, is_whole
from synth.extraction.request import Request
from synth.extraction.resonances import DELAY_SCAN, rough_delays
from synth.extraction.result import EquivalentFits, Extraction
from synth.extraction.search import Search
from synth.extraction.seeds import SOUND
from synth.extraction.state import THROUGH, Filter, FilterSamples
from synth.extraction.stop_band import WeightedFit, points_for
from synth.extraction.uncertainty import VAGUE, Uncertainty, pruned

LIMIT = 0.02  # The rms error that passes by default. Real filters leave up to 0.012 in their true topology.

_AS_GOOD = 1.3  # Model error changes by less than this factor from one state of tuning to the next.
_BENT = 2.0  # A small one changes by up to this, where the topology is bent to follow the stopband.
_MOST_PASS_REJECT = 5  # Resonators that a band-pass fit may make of three pass-reject cavities.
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
    progress: Progress = silent,
) -> Extraction:
    """Fit a coupling matrix to a filter's S-parameters. Whatever is not given is found.

    The filter may be a band-pass, dual-band, band-stop or pass-reject one.

    It minimises Σ w² |gᵢ gⱼ Sᵢⱼ(M, Qu) + mᵢⱼ − dataᵢⱼ|², where S is the response of a `CouplingMatrix`, g is
    each port's extension (a phase, a delay and a loss), m is the ports' mismatch, and the weights w make the
    stopband count down to the noise floor.

    Parameters
    ----------
    sweep : Sweep or skrf.Network
        A two-port or a one-port. Any of S11, S21 and S22 will do. Values that they do not determine are
        marked.
    order : int, optional
        The number of resonators, up to 30.
    f0, bw : float, optional
        The centre frequency and the bandwidth that the matrix is normalised to, in hertz.
    topology : str, optional
        "folded", "transversal", "arrow", "inline", "inline+1-3,4-6", or a full list "S-1,1-2,…,6-L"; or
        "line", for notch cavities on a line. By default it is the folded form, without the couplings that the
        data do not support, or "line" for a band-stop filter that fits that form.
    dispersion : bool, default False
        Fit the dispersion of each coupling: a linear change dM/dΩ with frequency.
    start : Extraction or CouplingMatrix, optional
        An earlier result or a design to start from. It supplies the order, band and topology, and any
        dispersion, which is held fixed unless `dispersion` is set. If the filter has changed too much, the
        search starts afresh.
    near : Extraction or CouplingMatrix, optional
        Of solutions that fit equally well, the one nearest this, or else `start`, is returned. It supplies
        the order, band and topology too.
    limit : float, default 0.02
        The largest rms error, beyond the noise and as a share of each S-parameter's peak, that passes.
    progress : callable, optional
        Called with the number of trial fits so far, and None, while a search goes on.

    Returns
    -------
    Extraction
        The matrix with its standard errors. Its checks fail if the error is over the limit, if the stopband
        is more than 1 dB off, if a port extension is not physical, or if the data contradict the order or
        the topology.

    Raises
    ------
    InputError
        If the sweep is not that of such a filter, or an argument cannot be used.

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
    data = Measurement.of(sweep)
    as_line = str(request.topology).strip().lower() == LINE
    if as_line and dispersion:
        cause, advice = (
            "dispersion cannot be fitted for notch cavities on a line",
            "Leave out {arg.dispersion} or {arg.topology}.",
        )
        raise refusal("line-without-dispersion", cause, advice, Call(dispersion=None), Call(topology=None))
    if data.is_bypassed and (data.is_notch or as_line or request.starts_from_notch):
        found = _notch(data, request, progress)
        if found and (has_notch(found.matrix) or data.is_notch):
            return found
        if data.is_notch:
            raise data.notch_refusal()
    if as_line:
        cause = "the sweep does not show notch cavities on a through line"
        advice, cure = (
            "Measure S11 and S21 around the notches, or leave out {arg.topology}.",
            Call(topology=None),
        )
        raise refusal("no-line-of-cavities", cause, advice, cure, path=sweep.source)
    found = _band_pass(data, request, progress)
    signs = (not found.passed) + data.may_be_pass_reject + (found.matrix.order <= _MOST_PASS_REJECT)
    if data.is_bypassed and signs >= 2:
        with suppress(InputError):
            other = _notch(data, request, progress)
            if other and has_notch(other.matrix) and other.passed >= found.passed:
                return other
    return found


def _notch(data: Measurement, request: Request, progress: Progress) -> Extraction | None:
    """The extraction of a filter with a direct path from source to load, if one follows the data."""
    found = fit_notch(data, request, progress)
    return _conclude(data, found.found, request, notch=found) if found else None


def _band_pass(data: Measurement, request: Request, progress: Progress) -> Extraction:
    """The extraction of a filter that reflects far from resonance, with one passband or several."""
    weighted, warm = _warm_fit(data, request)
    if weighted:
        return _conclude(data, weighted, request)
    selection = None
    if THROUGH not in data.entries:
        seen = from_each_port(data, request, progress)
        selection = max(seen.values(), key=lambda each: each.order)
        if not is_whole(seen, request):
            fit, samples = fit_joined(data, seen, request)
            weighted = _finished(WeightedFit.of(fit, samples), data, samples, request)
            return _conclude(data, weighted, request, selection)
    if selection is None or request.order not in (None, selection.order):
        selection = locate(data, request, progress)
    weighted, search = _cold_fit(selection, request, warm, progress)
    return _conclude(
        data, _finished(weighted, data, selection.best.samples, request), request, selection, search
    )


def _cold_fit(
    selection: Selection, request: Request, warm: FilterFit | None, progress: Progress
) -> tuple[WeightedFit, Search | None]:
    """The best fit that can be found, and the search, unless the selection's own filter is that fit."""
    best = selection.best
    if request.order is None and request.topology is None and best.error < SOUND:
        return best.weighted, None
    topology = Topology.parse("folded" if request.topology is None else request.topology, selection.order)
    samples = best.resonances.samples
    if best.plain.misfit.mostly_model_error and not best.resonances.may_miss_one and not best.traps:
        samples = samples.thinned(points_for(selection.order))  # No noise or sharp mode needs them all.
    model = _model(samples, topology, request, len(best.spurious))
    earlier = (
        model.polish(warm.state, iterations=2) if warm and warm.model.spurious == model.spurious else None
    )
    search = Search.run(model, best, _guide(request, best.samples.band), earlier, progress)
    return WeightedFit.of(search.best, best.samples), search


def _finished(found: WeightedFit, data: Measurement, samples: FilterSamples, request: Request) -> WeightedFit:
    """Over the widest span, without the couplings that the data do not support, and with any slopes."""
    if request.start is None and not request.dispersion:
        found = found.widened(data.samples(samples.band))
    prunes = request.topology is None and not found.fit.model.shorted
    found = pruned(found) if prunes else found
    if request.dispersion:
        model = found.fit.model
        plain = FilterModel(samples.thinned(len(model.samples)), model.topology, dispersion=True)
        plain = replace(plain, spurious=model.spurious, leaky=model.leaky, shorted=model.shorted)
        found = WeightedFit.of(plain.polish(found.fit.state), samples)
        found = pruned(found) if prunes else found
    return replace(found, fit=found.fit.model.polish(found.fit.state))


def _warm_fit(data: Measurement, request: Request) -> tuple[WeightedFit | None, FilterFit | None]:
    """The start refined on the new sweep, if that needs no search; or else a fit for the search to beat."""
    band, earlier = request.band, request.start if isinstance(request.start, Extraction) else None
    if band is None or request.topology is None or (state := _start(request, band)) is None:
        return None, None
    if earlier and earlier._fits.fit.model.shorted:
        return None, None
    spurious = 1j * state.spurious[:, 3] - state.spurious[:, 0]
    samples = window(data, band, state.order, reach_of(np.concatenate([state.poles(), spurious])))
    model = _model(samples, Topology.parse(request.topology, state.order), request, len(spurious))
    model = replace(model, dispersion=request.dispersion)
    if earlier and earlier.matrix.band == band and earlier._fits.fit.model.samples.entries == samples.entries:
        found = WeightedFit(earlier._fits.fit, earlier._expected).followed(model)
        as_true = found.decibels <= max(STOP_BAND_LIMIT, _BENT * earlier.stop_band_error)
        if as_true and _holds(found.fit, earlier):
            return found, None
    model = replace(model, samples=samples.thinned(points_for(state.order)))
    fit = model.polish(state if earlier else _aligned(state, model.samples), iterations=_WARM_ITERATIONS)
    if not (fit.misfit.at_noise or earlier):
        return None, fit
    found = WeightedFit.of(fit, samples)
    found = replace(found, fit=found.fit.model.polish(found.fit.state))
    return found if _holds(found.fit, earlier) else None, fit


def _holds(fit: FilterFit, earlier: Extraction | None) -> bool:
    """Whether a warm fit is down to the noise, or as good as its start was."""
    if fit.misfit.at_noise:  # Where values are poorly determined, only a search shows how poorly.
        return Uncertainty(fit).largest_error < VAGUE
    if earlier is None or not earlier.passed:
        return False
    before = earlier._fits.fit
    allowed = max(_AS_GOOD * before.plain.excess, min(_BENT * before.plain.excess, SOUND / 4))
    return fit.plain.excess < allowed and fit.rms < _BENT * before.rms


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
    for (port, other), product in zip(samples.entries, products, strict=True):
        if port == other:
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
    data: Measurement,
    found: WeightedFit,
    request: Request,
    selection: Selection | None = None,
    search: Search | None = None,
    notch: NotchFit | None = None,
) -> Extraction:
    """Choose among the fit's equivalent solutions, and give that one its errors, checks and notes."""
    band = found.fit.model.samples.band
    guide = _guide(request, band)
    if selection is None and guide is not None and isinstance(request.start, Extraction):
        fits = request.start._fits.followed_by(found.fit, guide)
    else:
        fits = EquivalentFits.around(found.fit, guide)
    doubts = (search.other_minima, search.hiding) if search else ((), False)
    uncertainty = Uncertainty(fits.fit, *doubts, Omissions(fits.fit, found.expected))
    diagnostics = Diagnostics(data, uncertainty, request, selection, search, notch)
    state, errors = fits.fit.state, uncertainty.errors
    several = [_several_solutions(guide is not None)] if fits.gap < np.inf else []
    return Extraction(
        state.matrix(band, errors),
        fits.fit.model.topology,
        state.port_extensions(band),
        diagnostics.sweep,
        diagnostics.misfit.rms,
        diagnostics.misfit.noise,
        frozen(state.quality_errors(errors.damping, band)),
        frozen(errors.slope),
        errors.port_errors(band),
        diagnostics.checks(),
        (*diagnostics.notes(), *several, *search_notes(fits.fit.model.topology)),
        fits,
        found.expected,
        diagnostics.decibels,
    )


def _several_solutions(guided: bool) -> Finding:
    cause = "The matrix is not unique: other solutions of this topology fit equally well."
    advice = (
        "This is the one nearest the given matrix."
        if guided
        else "Give {arg.near} with the design to choose one."
    )
    return Finding("several-solutions", cause, advice)
