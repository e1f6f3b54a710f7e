"""The search for a filter's order and zeros, against SciPy's differential evolution on random masks.

python benchmarks/design.py [MASKS [FIRST_SEED]]

SciPy, the `peer`, is told the order that `design` found. It runs that order and the one below, with its
default settings, and maximises the same margin. For a band-pass filter it varies the band edges, ripple and
zeros of a generalised Chebyshev response. For the other kinds it varies every root and the gain. It shares no
code with `design`.
"""

import support  # isort: skip

import sys
import time

import numpy as np
from scipy.optimize import differential_evolution

import synth

KINDS = ("band-pass", "dual-band", "band-stop")
POINTS = 60  # In each band, for the peer's search. Its result is then judged on twenty times as many.


def random_mask(kind, rng):
    """The arguments of `design`, for a filter 0.5 to 5 % wide."""
    centre, share = 10 ** rng.uniform(8.5, 10.2), 10 ** rng.uniform(-2.3, -1.3)

    def band(low, high, level):
        return centre * (1 + share * low / 2), centre * (1 + share * high / 2), round(level, 1)

    below, above = 1 + 10 ** rng.uniform(-0.7, 0.3, 2)
    loss, (first, second, third) = rng.uniform(1, 2.5), rng.uniform(30, 80 if kind == "band-pass" else 50, 3)
    stops = [band(-below - 4, -below, first), band(above, above + 4, second)]
    if kind == "band-pass":
        passes = [band(-1, 1, loss)]
        stops += [band(above + 1, above + 8, second + 15)] * (rng.random() < 0.3)
    elif kind == "dual-band":
        left, right = -rng.uniform(0.3, 0.6), rng.uniform(0.3, 0.6)
        passes, stops = (
            [band(-1, left, loss), band(right, 1, loss)],
            [*stops, band(left / 3, right / 3, third)],
        )
    else:
        passes = [band(-below - 12, -below - 1, loss), band(above + 1, above + 12, loss)]
        stops = [band(-1, 1, first)]
    return {
        "pass_bands": passes,
        "stop_bands": stops,
        "return_loss": round(rng.uniform(14, 22)),
        "unloaded_q": round(rng.uniform(80, 400) / share),
        "max_zeros": int(rng.integers(0, 5) if kind != "dual-band" else rng.integers(2, 5)),
    }


def chebyshev_numerator(order, zeros):
    """The monic F(Ω) of the generalised Chebyshev filter, by Cameron's recursion."""
    u, v = np.ones(1), np.zeros(1)
    for inverse in np.r_[1 / zeros, np.zeros(order - len(zeros))]:
        factor, root = [1, -inverse], np.sqrt(1 - inverse**2)
        u, v = (
            np.polyadd(np.convolve(u, factor), root * np.convolve(v, [1, 0, -1])),
            np.polyadd(np.convolve(v, factor), root * u),
        )
    return u[-order - 1 :] / u[-order - 1]


def margin(mask, low, high, reflected, through, points):
    """The least weighted margin of the filter with these numerators of S11 and S21."""
    f0, bw = np.sqrt(low * high), high - low
    both = np.polyadd(reflected, 1j * through)
    roots = np.roots(both)
    poles, bands = roots.real + 1j * abs(roots.imag), np.array([*mask["pass_bands"], *mask["stop_bands"]])
    f = bands[:, :1] + np.diff(bands[:, :2]) * np.sin(np.linspace(0, np.pi / 2, points)) ** 2
    w = (f / f0 - f0 / f - 1j / mask["unloaded_q"]) * f0 / bw
    below = abs(both[0] * (w[..., None] - poles).prod(axis=-1))
    count, limits = len(mask["pass_bands"]), bands[:, 2]
    loss = -20 * np.log10(abs(np.polyval(through, w)) / below)
    matched = -20 * np.log10(abs(np.polyval(reflected, w[:count])) / below[:count])
    return min(
        3 * (matched.min() - mask["return_loss"]),
        50 * (1 - loss[:count].max(axis=1) / limits[:count]).min(),
        (loss[count:].min(axis=1) - limits[count:]).min(),
    )


def peer(kind, mask, order, seed):
    """The best margin that differential evolution finds at one order."""
    inner = mask["stop_bands" if kind == "band-stop" else "pass_bands"]
    low, high, count = inner[0][0], inner[-1][1], min(mask["max_zeros"], max(order - 2, 0))

    def of_chebyshev(x, points=POINTS):
        zeros = 1 / np.where(abs(x[3:]) < 1e-6, 1e-6, x[3:])
        reflected, through = chebyshev_numerator(order, zeros), np.atleast_1d(np.poly(zeros))
        gain = abs(np.polyval(reflected, 1) / np.polyval(through, 1)) * np.sqrt(10 ** (x[2] / 10) - 1)
        edges = low - x[0] * (high - low), high + x[1] * (high - low)
        return margin(mask, *edges, reflected, gain * through, points)

    def of_roots(x, points=POINTS):
        own, other = np.poly(x[1 : order + 1]), np.atleast_1d(np.poly(np.tan(x[order + 1 :])))
        other = other * np.exp(x[0]) * np.cos(x[order + 1 :]).prod()
        return margin(mask, low, high, *((other, own) if kind == "band-stop" else (own, other)), points)

    if kind == "band-pass":
        ripple = (mask["return_loss"] - 4, mask["return_loss"] + 10)
        judge, bounds = of_chebyshev, [(-0.02, 0.3), (-0.02, 0.3), ripple, *[(-0.99, 0.99)] * count]
    else:
        judge, bounds = of_roots, [(-12, 10), *[(-1.2, 1.2)] * order, *[(-1.57, 1.57)] * count]
    found = differential_evolution(lambda x: 100 - judge(x), bounds, rng=seed)
    return judge(found.x, 20 * POINTS)


def trial(kind, seed):
    """Whether the peer needs a lower or a higher order, our lead in margin, and the ratio of the times."""
    mask, start = random_mask(kind, np.random.default_rng([seed, KINDS.index(kind)])), time.process_time()
    try:
        made = synth.design(**mask)
    except synth.InputError:
        return None
    ours = time.process_time() - start
    lower, same = (peer(kind, mask, order, seed) if order else -1 for order in (made.order - 1, made.order))
    weights = {"return loss": lambda x: 3, "pass": lambda x: 50 / x.limit_db, "stop": lambda x: 1}
    lead = min(weights[x.kind](x) * x.margin_db for x in made.margins) - same
    return made.order, lower >= 0, same < 0, lead, ours, ours / (time.process_time() - start - ours)


def row(kind, seeds):
    trials = [trial(kind, seed) for seed in seeds]
    order, lower, higher, lead, seconds, ratio = np.array([x for x in trials if x]).T
    counts = len(order), trials.count(None), f"{order.min():.0f} to {order.max():.0f}"
    figures = lead.min(), np.median(lead), np.median(seconds), np.median(ratio), ratio.max()
    return kind, *counts, int(lower.sum()), int(higher.sum()), *map(float, figures)


def main():
    count, first = (*map(int, sys.argv[1:]), *(12, 1000)[len(sys.argv) - 1 :])
    synth.design(**random_mask(KINDS[0], np.random.default_rng(1)))  # Keeps imports out of the time.
    columns = [
        "Kind",
        "Designed",
        "Refused",
        "Orders",
        "SciPy meets the mask one order lower",
        "SciPy misses it at the same order",
        "Least lead (dB)",
    ]
    columns += ["Median lead (dB)", "Median time (s)", "Time ratio to SciPy, median", "Worst"]
    support.print_table(columns, (row(kind, range(first, first + count)) for kind in KINDS))


if __name__ == "__main__":
    main()
