"""`estimate_yield`: the share of built filters that meet a mask, by Monte Carlo."""

import math
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from synth.coupling.matrix import CouplingMatrix, Target, as_matrix
from synth.data.arrays import Array, frozen
from synth.data.errors import InputError
from synth.data.limits import check_choice
from synth.data.mask import Bands, Mask
from synth.data.progress import Progress, silent
from synth.data.result import Result
from synth.data.wording import format_quantity
from synth.tuning.entries import entries_of, entry_name, hertz_per_unit, picked, placed
from synth.tuning.specification import Specification

MAX_TRIALS = 200_000  # Gives the yield to ±0.2 %, and bounds the memory.
CONFIDENCE = 0.95
DEFAULT_TOLERANCE = 0.005  # Of the bandwidth for a frequency, and of itself for a coupling.
_BATCH = 100
_TRIALS_PER_TERM = 5  # With fewer, the regression that ranks the entries fits its own noise.


@dataclass(frozen=True, eq=False)
class Yield(Result):
    """What a production run would give.

    `fraction` of the `trials` meet every limit; `interval` is its exact (Clopper-Pearson) 95 % confidence
    interval. `limits` gives the fraction that meets each limit alone. `influences` gives each entry's share
    of the spread in margin, largest first. `reflection_db` and `transmission_db` are the envelope over
    `frequency`: rows for the lowest of all trials, the nominal filter, and the highest. The reflection is
    the worse of the two ports'.
    """

    fraction: float
    interval: tuple[float, float]
    trials: int
    limits: dict[str, float]
    influences: dict[str, float]
    frequency: Array = field(repr=False)
    reflection_db: Array = field(repr=False)
    transmission_db: Array = field(repr=False)
    notes: tuple[str, ...]
    _specification: Specification = field(repr=False)


def estimate_yield(
    matrix: Target,
    *,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    return_loss: float | None = None,
    frequency_tolerance: float | None = None,
    coupling_tolerance: float = DEFAULT_TOLERANCE,
    distribution: str = "normal",
    trials: int = 2000,
    seed: int = 0,
    progress: Progress = silent,
) -> Yield:
    """The share of filters that meet a mask when each resonator and coupling is off at random.

    Bands are (low in Hz, high in Hz, loss in dB). `return_loss` in dB holds in the pass bands, or in the
    matrix's own band if there are none. With no limit at all, it is 3 dB less than the matrix has.

    Each resonator moves by z × `frequency_tolerance` hertz (by default 0.5 % of the bandwidth), and each
    coupling M becomes M (1 + z × `coupling_tolerance`). The z are independent: standard normal, or with
    `distribution="uniform"` even between −1 and 1.

    >>> import synth
    >>> matrix = synth.design(order=4, return_loss=22, f0=1e9, bw=2e7)
    >>> estimate_yield(matrix, return_loss=15, frequency_tolerance=2e4, trials=100).fraction
    1.0
    """
    nominal, passes, stops = as_matrix(matrix), list(pass_bands), list(stop_bands)
    shift = DEFAULT_TOLERANCE * nominal.bw if frequency_tolerance is None else frequency_tolerance
    entries, spreads = entries_of(nominal), _spreads(nominal, shift, coupling_tolerance)
    draws = _draws(distribution, trials, len(entries), seed)
    limits = Specification.of(nominal, Mask.of(passes, stops) if passes or stops else None, return_loss)
    ideal = limits.levels(nominal.values[None])
    lowest, highest, batches = ideal[0], ideal[0], []
    for start in range(0, trials, _BATCH):
        errors = placed(draws[start : start + _BATCH] * spreads, entries, nominal.order)
        levels = limits.levels(nominal.values + errors)
        lowest, highest = np.minimum(lowest, levels.min(axis=0)), np.maximum(highest, levels.max(axis=0))
        batches.append(limits.margins(levels))
        progress(start + len(levels), trials)
    margins = np.concatenate(batches)
    good = int((margins >= 0).all(axis=1).sum())
    shares = _shares(draws * (spreads != 0), margins)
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
        (_tolerance_note(shift, coupling_tolerance, distribution), *limits.notes()),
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
        raise InputError(f"the frequency tolerance is {shift:g} Hz", "Give one from 0 to the bandwidth.")
    if not 0 <= share <= 0.5:
        raise InputError(f"the coupling tolerance is {100 * share:g} %", "Give 0 to 50 %, as 1% or 0.01.")
    entries = entries_of(matrix)
    values = picked(matrix.values, entries)
    resonators = shift / abs(hertz_per_unit(values, entries, matrix)[: matrix.order])
    return np.r_[resonators, share * values[matrix.order :]]


def _draws(distribution: str, trials: int, count: int, seed: int) -> Array:
    if not isinstance(trials, Integral) or not 1 <= trials <= MAX_TRIALS:
        raise InputError(
            f"the number of trials is {trials}", f"Give a whole number from 1 to {MAX_TRIALS:,}."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed is {seed}", "Give a whole number from 0 up.")
    check_choice(distribution, ("normal", "uniform"), "a distribution")
    random, shape = np.random.default_rng(seed), (trials, count)
    return random.normal(size=shape) if distribution == "normal" else random.uniform(-1, 1, shape)


def _shares(draws: Array, margins: Array) -> Array:
    """Each entry's share of what a regression on z and |z| explains of the tightest margin.

    Margins are counted in their own standard deviations, so that loss and rejection can be compared.
    """
    scatter = margins.std(axis=0)
    varying = scatter > math.sqrt(np.finfo(float).eps)
    if not varying.any() or len(draws) < _TRIALS_PER_TERM * 2 * draws.shape[1]:
        return np.zeros(draws.shape[1])
    tightest = (margins[:, varying] / scatter[varying]).min(axis=1)
    terms = np.hstack([draws, abs(draws)])
    terms -= terms.mean(axis=0)
    weights = np.linalg.lstsq(terms, tightest - tightest.mean())[0]
    explained = (weights**2 * terms.var(axis=0)).reshape(2, -1).sum(axis=0)
    return explained / explained.sum()


def _tolerance_note(shift: float, share: float, distribution: str) -> str:
    sizes = f"{format_quantity(shift, 'Hz', 4)} on each resonator and {100 * share:g} % on each coupling"
    if distribution == "normal":
        return f"Errors are normal, with a standard deviation of {sizes}."
    return f"Errors are uniform, up to {sizes}."
