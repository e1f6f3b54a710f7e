"""`estimate_yield`: the share of built filters that meet a specification, by Monte Carlo.

Each trial adds an independent random error to every resonator and coupling, and takes the response's margin
against each limit. The yield has Clopper and Pearson's exact confidence interval, and a linear regression of
the tightest margin on the errors ranks the tolerances that matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from synth.coupling.matrix import (
    CouplingMatrix,
    Target,
    as_matrix,
    assumed_notes,
    entry_name,
    standard_errors,
)
from synth.data.arrays import Array, frozen
from synth.data.errors import refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_choice
from synth.data.mask import Bands, Specification
from synth.data.progress import Progress, silent
from synth.data.result import Result
from synth.tuning.entries import adjusted, gather, hertz_per_unit, screws_of
from synth.tuning.fill_in import without_fill_in
from synth.tuning.metrics import YieldLimits

CONFIDENCE = 0.95  # The usual level for the interval of a yield.

_MAX_TRIALS = 200_000  # Gives the yield to ±0.2 %, and bounds the memory.
# A share of the bandwidth for a frequency, and of itself for a coupling. Either moves M by up to about 0.01.
_DEFAULT_TOLERANCE = 0.005
_MAX_COUPLING_TOLERANCE = 0.5  # With more, a normal error would often reverse a coupling.
_BATCH = 100  # Trials whose responses are held at once, and between two reports of progress.
_TRIALS_PER_TERM = 5  # With fewer, the regression that ranks the entries fits its own noise.


@dataclass(frozen=True, eq=False)
class Yield(Result):
    """What a production run would give, from `estimate_yield`.

    Attributes
    ----------
    fraction : float
        The share of the trials that meet every limit.
    interval : tuple of float
        Its exact (Clopper-Pearson) 95 % confidence interval.
    trials : int
        The number of filters that were drawn.
    limits : dict of str to float
        The share that meets each limit alone.
    influences : dict of str to float
        Each resonator's and coupling's share of the spread in the tightest margin, the largest first.
    frequency : ndarray
        The frequencies of the envelopes, in hertz.
    reflection_db, transmission_db : ndarray
        The envelopes, with rows for the lowest of all trials, the nominal filter, and the highest. The
        reflection is the worse of the two ports'.
    notes : tuple of str
        The tolerances that were used, and any reason to doubt the yield.

    Examples
    --------
    >>> import synth
    >>> result = synth.estimate_yield(synth.design(order=4, return_loss=22, f0=1e9, bw=2e7), trials=100)
    >>> list(result.limits), result.interval[0] < result.fraction <= result.interval[1]
    (['the return loss (19 dB)'], True)
    """

    fraction: float
    interval: tuple[float, float]
    trials: int
    limits: dict[str, float]
    influences: dict[str, float]
    frequency: Array = field(repr=False)
    reflection_db: Array = field(repr=False)
    transmission_db: Array = field(repr=False)
    notes: tuple[Finding, ...]
    _specification: YieldLimits = field(repr=False)


def estimate_yield(
    matrix: Target,
    *,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    return_loss: float | None = None,
    frequency_tolerance: float | None = None,
    coupling_tolerance: float = _DEFAULT_TOLERANCE,
    distribution: str = "normal",
    trials: int = 2000,
    seed: int = 0,
    progress: Progress = silent,
) -> Yield:
    """Estimate the share of filters that meet a mask when each resonator and coupling is off at random.

    Each resonator moves by z × `frequency_tolerance`, and each coupling M becomes
    M (1 + z × `coupling_tolerance`), with an independent z for each.

    Parameters
    ----------
    matrix : CouplingMatrix, or result with a `matrix`
        The nominal filter. Small couplings that are only numerical residue (fill-in) are left out.
    pass_bands, stop_bands : sequence of (low, high, loss), optional
        Edges in hertz, with the largest insertion loss, or the least rejection, in dB.
    return_loss : float, optional
        The least return loss in dB, in the passbands, or in the matrix's own if there are none. With no
        limit at all, it is 3 dB less than the matrix has, as is the rejection in a notch or a gap.
    frequency_tolerance : float, optional
        The tolerance of each resonator frequency, in hertz. By default it is 0.5 % of the bandwidth.
    coupling_tolerance : float, optional
        The relative tolerance of each coupling, where 0.01 is 1 %.
    distribution : {"normal", "uniform"}, optional
        Whether z is standard normal, or uniform between −1 and 1.
    trials : int, optional
        The number of filters to draw, at most 200,000.
    seed : int, optional
        The seed of the random numbers.
    progress : callable, optional
        Called with the number of trials that are done, and their total.

    Returns
    -------
    Yield
        The yield with its confidence interval, the envelopes of the response, and the ranked tolerances.

    Raises
    ------
    InputError
        If a limit, a tolerance or the number of trials is out of range.

    Examples
    --------
    >>> import synth
    >>> matrix = synth.design(order=4, return_loss=22, f0=1e9, bw=2e7)
    >>> estimate_yield(matrix, return_loss=15, frequency_tolerance=2e4, trials=100).fraction
    1.0
    """
    nominal, fill_in = without_fill_in(as_matrix(matrix))
    shift = _DEFAULT_TOLERANCE * nominal.bw if frequency_tolerance is None else frequency_tolerance
    entries, spreads = screws_of(nominal), _spreads(nominal, shift, coupling_tolerance)
    draws = _draws(distribution, trials, len(entries), seed)
    limits = YieldLimits.of(
        nominal, Specification.of(return_loss, pass_bands, stop_bands, nominal.specification)
    )
    ideal = limits.levels(nominal.values[None])
    lowest, highest, batches = ideal[0], ideal[0], []
    for start in range(0, trials, _BATCH):
        levels = limits.levels(adjusted(nominal, entries, draws[start : start + _BATCH] * spreads))
        lowest, highest = np.minimum(lowest, levels.min(axis=0)), np.maximum(highest, levels.max(axis=0))
        batches.append(limits.margins(levels))
        progress(start + len(levels), trials)
    margins = np.concatenate(batches)
    good = int((margins >= 0).all(axis=1).sum())
    shares = _influences(draws * (spreads != 0), margins)
    reflection, transmission = 20 * np.log10(np.maximum(np.stack([lowest, ideal[0], highest], axis=1), 1e-15))
    return Yield(
        good / trials,
        confidence_interval(good, trials),
        trials,
        dict(zip(limits.names, (margins >= 0).mean(axis=0).tolist(), strict=True)),
        {entry_name(entries[k], nominal.order): float(shares[k]) for k in np.argsort(-shares) if shares[k]},
        frozen(limits.frequency),
        frozen(reflection),
        frozen(transmission),
        (_tolerance_note(shift, coupling_tolerance, distribution), *fill_in, *_nominal_notes(limits, ideal)),
        limits,
    )


def confidence_interval(good: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's interval for a binomial fraction.

    >>> np.round(confidence_interval(8, 10), 3).tolist()
    [0.444, 0.975]
    """
    from scipy.special import betaincinv

    tail, bad = (1 - CONFIDENCE) / 2, trials - good
    return (
        float(betaincinv(good, bad + 1, tail)) if good else 0.0,
        float(betaincinv(good + 1, bad, 1 - tail)) if bad else 1.0,
    )


def _spreads(matrix: CouplingMatrix, shift: float, share: float) -> Array:
    """Each entry's tolerance in normalised units."""
    if not 0 <= shift <= matrix.bw:
        cause, advice = "the frequency tolerance is {tolerance:Hz}", "Give one from 0 to the bandwidth."
        raise refusal("bad-frequency-tolerance", cause, advice, tolerance=shift)
    if not 0 <= share <= _MAX_COUPLING_TOLERANCE:
        cause, advice = "the coupling tolerance is {percent:g} %", "Give 0 to {most:g} %, where 1 % is 0.01."
        raise refusal(
            "bad-coupling-tolerance", cause, advice, percent=100 * share, most=100 * _MAX_COUPLING_TOLERANCE
        )
    entries = screws_of(matrix)
    values = gather(matrix.values, entries)
    resonators = shift / abs(hertz_per_unit(values, entries, matrix)[: matrix.order])
    return np.r_[resonators, share * values[matrix.order :]]


def _draws(distribution: str, trials: int, count: int, seed: int) -> Array:
    """The z of each entry, as (trial, entry)."""
    if not isinstance(trials, Integral) or not 1 <= trials <= _MAX_TRIALS:
        cause, advice = "the number of trials is {trials}", "Give a whole number from 1 to {most:,}."
        cures = [Call(trials=_MAX_TRIALS)] * (isinstance(trials, Integral) and int(trials) > 0)
        raise refusal("bad-trials", cause, advice, *cures, trials=trials, most=_MAX_TRIALS)
    if not isinstance(seed, Integral) or seed < 0:
        raise refusal("bad-seed", "the seed is {seed}", "Give a whole number from 0 up.", seed=seed)
    check_choice(distribution, ("normal", "uniform"), "a distribution")
    random, shape = np.random.default_rng(seed), (trials, count)
    return random.normal(size=shape) if distribution == "normal" else random.uniform(-1, 1, shape)


def _influences(draws: Array, margins: Array) -> Array:
    """Each entry's share of what a regression on z and |z| explains of the tightest margin.

    Margins are counted in their own standard deviations, so that loss and rejection can be compared.
    """
    spread = margins.std(axis=0)
    varying = spread > math.sqrt(np.finfo(float).eps)
    if not varying.any() or len(draws) < _TRIALS_PER_TERM * 2 * draws.shape[1]:
        return np.zeros(draws.shape[1])
    tightest = (margins[:, varying] / spread[varying]).min(axis=1)
    terms = np.hstack([draws, abs(draws)])
    terms -= terms.mean(axis=0)
    weights = np.linalg.lstsq(terms, tightest - tightest.mean())[0]
    explained = (weights**2 * terms.var(axis=0)).reshape(2, -1).sum(axis=0)
    return explained / explained.sum()


def _tolerance_note(shift: float, share: float, distribution: str) -> Finding:
    cause = (
        "The errors are normal, with a standard deviation of "
        if distribution == "normal"
        else "The errors are uniform, up to "
    ) + "{frequency:.4Hz} on each resonator and {percent:g} % on each coupling."
    return Finding("tolerances", cause, frequency=shift, percent=100 * share, distribution=distribution)


def _nominal_notes(limits: YieldLimits, levels: Array) -> Iterator[Finding]:
    """What makes a yield mean less than it seems to, from the `levels` of the nominal filter."""
    if names := [name for note in assumed_notes(limits.nominal) for name in note.values["entries"]]:
        cause = "The matrix leaves {entries} undetermined, so this is the yield of an assumed filter."
        yield Finding("yield-assumed", cause, "Give the design, or a matrix that is complete.", entries=names)
    elif error := float(standard_errors(limits.nominal).max()):
        cause = "The matrix's own standard errors, of up to {error:.2g}, are not included in the tolerances."
        yield Finding("errors-not-drawn", cause, error=error)
    for name, margin in zip(limits.names, limits.margins(levels)[0], strict=True):
        if margin < 0:
            cause = "The nominal filter itself misses {limit} by {short_db:.3g} dB."
            yield Finding("nominal-misses-limit", cause, limit=name, short_db=-margin)
    if limits.mask and limits.mask.passes and np.isinf(limits.nominal.unloaded_q).all():
        cause = "The matrix is lossless, so its insertion loss is less than a built filter's."
        yield Finding("lossless-matrix", cause)
