"""Whether a fit is right, beyond its rms error: in decibels, beside the signal's size, and in its port terms.

Each measure takes the samples' `ErrorModel` and the model's `error` at each sample, such as `Fit.error`.
"""

from collections.abc import Sequence

import numpy as np

from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.estimation.mismatch import directivity_and_match
from synth.estimation.port_extension import PortExtension
from synth.estimation.weighting import DEEPEST, ErrorModel

# Decibels. Rejection is specified to about this, and real filters are fitted within 0.6.
STOP_BAND_LIMIT = 1.0
DB_PER_NEPER = 20 / np.log(10)

_SKIRT = 0.5  # The stopband starts where the transmission falls to this share of its peak.
_CLEAR = 10.0  # A level so many times the noise floor is known to about a decibel.
_KEPT = 90  # The percentage of the stopband that must keep the limit. The rest allows for the notches' tips.
_MOST_GAIN = 1.0  # Decibels, one way. A poor calibration gives some tenths.
_MOST_MISMATCH = 0.1  # Beyond −20 dB the data are uncalibrated, and a first-order correction does not hold.
# A port extension that the analyser has over-corrected leaves a negative delay, but no more than that of a
# few metres of cable. In a very narrow band, a fit cannot tell less than a tenth of a turn across it.
_MOST_ADVANCE, _LEAST_TURNS = 20e-9, 0.1


def stop_band_error(expected: ErrorModel, error: Array, where: Array | bool = True) -> float:
    """The error in dB that nine tenths of the stopband keep within, beyond what the noise explains.

    The stopband is each transmission's skirts, down to ten times its noise floor, within any mask `where`.
    The worst transmission counts. With no stopband in the sweep, the error is 0.
    """
    samples = expected.samples
    size = abs(samples.values).clip(DEEPEST)
    decibels = abs(20 * np.log10(abs(samples.values + error).clip(DEEPEST) / size))
    beyond = np.maximum(decibels - DB_PER_NEPER * np.sqrt(2) * expected.noise / size, 0)
    clear = expected.is_transmission & (size > _CLEAR * np.maximum(expected.floor, DEEPEST)) & where
    worst = 0.0
    for level, values, usable in zip(*map(samples.by_entry, (expected.level, beyond, clear)), strict=True):
        if (chosen := usable & (level < _SKIRT * level.max())).any():
            worst = float(np.max([worst, np.percentile(values[chosen], _KEPT)]))
    return worst


def stop_band_check(decibels: float, advice: Finding, measure: str = "dB") -> Check:
    """The check of a `stop_band_error`."""
    return Check("stop band against data", decibels, STOP_BAND_LIMIT, measure, advice)


def signal_size(expected: ErrorModel, error: Array) -> float:
    """The factor, at most 1, by which a limit on the rms error shrinks because the signal is weak.

    With it, the limit holds for the error of each entry as a share of that entry's peak. An entry that stays
    near its noise counts as if it had some size. At the noise the factor is a matter of chance, so keep the
    limit above `Misfit.chance`.
    """
    samples, powers, peaks = expected.samples, [], []
    for level, noise, left in zip(
        *map(samples.by_entry, (expected.level, expected.noise, error)), strict=True
    ):
        powers.append(max(float((abs(left) ** 2 - noise**2).sum()), DEEPEST**2))
        peaks.append(np.clip(level.max(), _CLEAR * max(noise.max(), DEEPEST), 1))
    return float(np.sqrt(np.sum(powers) / (np.array(powers) / np.square(peaks)).sum()))


def port_check(
    extensions: Sequence[PortExtension],
    errors: Sequence[PortExtension] = (),
    mismatch: Array | None = None,
    *,
    bandwidth: float = np.inf,
) -> Check:
    """Whether cables and a calibration can give these port terms. Its value is the worst share of a limit.

    Three of the `errors` are allowed for. `mismatch` is laid out as (port, term), and `bandwidth` is in
    hertz.
    """
    found: list[tuple[float, Finding]] = []
    advice = "Check the calibration, and that the file holds the filter alone."
    for port, extension in enumerate(extensions, 1):
        error = errors[port - 1] if errors else PortExtension(0.0)
        gain = -DB_PER_NEPER * extension.loss
        cause = "The fit gives port {port} a gain of {gain_db:.3g} dB, which no cable has."
        share = (gain - 3 * DB_PER_NEPER * error.loss) / _MOST_GAIN
        found.append((share, Finding("port-gain", cause, advice, port=port, gain_db=gain)))
        cause = "The fit gives port {port} a negative delay, of {delay_ns:.3g} ns, which no cable has."
        share = (-extension.delay - 3 * error.delay) / max(_MOST_ADVANCE, _LEAST_TURNS / bandwidth)
        cure = "Switch off the analyser's port extension, or sweep more points if the cable is long."
        found.append(
            (share, Finding("negative-delay", cause, cure, port=port, delay_ns=extension.delay * 1e9))
        )
    for port, size in enumerate(() if mismatch is None else mismatch_sizes(mismatch), 1):
        cause = (
            "The fit gives port {port} a mismatch of |Γ| = {size:.2g}, far more than a calibration leaves."
        )
        found.append(
            (size / _MOST_MISMATCH, Finding("port-uncalibrated", cause, advice, port=port, size=size))
        )
    share, finding = max(found, key=lambda pair: pair[0])
    return Check("port terms", max(0.0, float(share)), 1.0, "worst term over its limit", finding)


def mismatch_sizes(terms: Array) -> list[float]:
    """The larger of each port's directivity and source match, from the mismatch's terms as (port, term)."""
    return list(abs(np.array(directivity_and_match(terms))).max(axis=0).tolist())


def mismatch_note(terms: Array) -> Finding:
    """The note on a mismatch that was fitted, which is given as (port, term)."""
    cause = "A port mismatch of |Γ| = {sizes:.2g} was fitted, such as a calibration leaves."
    return Finding("mismatch-fitted", cause, sizes=mismatch_sizes(terms))
