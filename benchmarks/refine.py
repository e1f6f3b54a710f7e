"""`refine`: its speed against SciPy, how often it names the wrong part, and its standard errors' coverage.

python benchmarks/refine.py [speed] [designs] [benches] [--trials N] [--seed N]
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from support import best_time, print_table  # isort: skip

import numpy as np
from scipy.optimize import least_squares

import synth
from synth.estimation.least_squares import real_values
from synth.refining.result import fit_of

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from refining import boards

LUMPED = [name for name in boards.DESIGNS if name not in ("narrow", "stubs", "crystals")]
# What the built units and the bench have, beyond loss, delay and noise. "keep" chooses the entries of S.
BENCHES = {
    "No added flaw": {},
    "Two wrong parts": {"wrong": 2},
    "No wrong part": {"wrong": 0},
    "S11 and S21 only": {"keep": [[1, 0], [1, 0]]},
    "Mismatch of 0.01, cables of 0.2 dB": {"mismatch": 0.01, "cable": 0.023},
    "Pads of 0.3 pF": {"pad": 0.3e-12},
    "Self-resonance: 0.2 pF and 0.8 nH": {"winding": 0.2e-12, "lead": 0.8e-9},
    "All three": {"mismatch": 0.01, "cable": 0.023, "pad": 0.3e-12, "winding": 0.2e-12, "lead": 0.8e-9},
    "Coils coupled by 0.01": {"coupling": 0.01},
    "Not modelled: connectors of 65 Ω and 30 ps": {"connector": (65.0, 30e-12)},
}


def trial(folder, name, seed, wrong=1, keep=1, coupling=0.0, connector=None, **bench):
    """Whether it passed, had the wrong parts first, or blamed a good one; errors in σ, each σ, and time."""
    (design, low, high), random = boards.DESIGNS[name], np.random.default_rng(seed)
    unit, chosen = boards.built(design, random, wrong=wrong)
    coils = [part[0] for part in design if part[0][0] == "L"] if name != "coupled coils" and coupling else []
    strays = [(f"K{k}", *pair, coupling) for k, pair in enumerate(pairwise(coils))]
    if connector:
        strays += [("Tin", "c", "a", connector), ("Tout", "b", "d", connector)]
        bench["ports"] = "cd"
    bench |= {"seed": seed, "q": random.uniform(40, 200), "delays": random.uniform(0, 500e-12, 2)}
    sweep, start = boards.measure(unit + strays, low, high, **bench), time.process_time()
    found = synth.refine(boards.write(design, folder / "design.cir"), replace(sweep, s=sweep.s * keep))
    truth, seconds = boards.values(unit), time.process_time() - start
    first = (
        {x.name for x in found.parts[:wrong]} == set(chosen)
        if wrong
        else not any(x.wrong for x in found.parts)
    )
    z = [abs(x.value - truth[x.name]) / x.uncertainty for x in found.parts]
    blamed = any(x.wrong and x.name not in chosen for x in found.parts)
    return found.passed, first, blamed, z, [x.uncertainty / x.value for x in found.parts], seconds


def summary(label, trials):
    passed = [each for each in trials if each[0]]
    z, errors = (np.concatenate([each[k] for each in passed] or [[np.nan]]) for k in (3, 4))
    counts = len(trials), len(passed), sum(x[1] for x in passed), sum(x[2] for x in passed)
    cover = f"{np.mean(z <= 2):.1%}", f"{z.max():.1f}", f"{np.median(errors):.2%}"
    return label, *counts, *cover, f"{np.median([x[5] for x in trials]):.2f}"


def speed(folder, seed):
    """The whole of `refine`, and one plain SciPy fit of the same model from the nominal values."""
    design, random = boards.band_pass(25, share=0.8), np.random.default_rng(seed)
    unit = boards.changed(boards.built(design, random, scatter=0.01, wrong=0)[0], {"C9": 1.1})
    sweep, path = (
        boards.measure(unit, 50e6, 170e6, points=1001, seed=seed),
        boards.write(design, folder / "50.cir"),
    )
    found = synth.refine(path, sweep)
    ours, model = best_time(lambda: synth.refine(path, sweep), 3), fit_of(found).model
    start, penalty = (
        model.aligned(model.parts.table[0]).x,
        model.prior(np.ones(50, bool)).penalty(found.noise / 2**0.5),
    )
    yield "`refine`, the whole call", len(start), found.parts[0].name, found.rms, ours, 1.0
    values_and_cables = np.ones(len(start), bool)
    values_and_cables[50:-8] = np.isin(np.arange(50, len(start) - 8), model.parts.places[0])
    for label, free in (
        ("the same unknowns", start == start),
        ("one Q for each kind of part", values_and_cables),
    ):

        def residual(part, free=free):
            x = start.copy()
            x[free] = part
            return np.r_[real_values(model(x)[0]), penalty.rows @ x - penalty.targets]

        began = time.process_time()
        fit = least_squares(
            residual, start[free], bounds=tuple(model.table[2:, free]), x_scale="jac", ftol=1e-5
        )
        seconds, worst = time.process_time() - began, design[abs(fit.x[:50]).argmax()][0]
        yield (
            f"SciPy, {label}",
            free.sum(),
            worst,
            (2 * fit.cost / sweep.s.size) ** 0.5,
            seconds,
            seconds / ours,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["speed", "designs", "benches"])
    parser.add_argument(
        "--trials", type=int, default=30, help="For each design; a fifth as many on each bench."
    )
    parser.add_argument("--seed", type=int, default=6000)
    asked = parser.parse_args()
    columns = [
        "Circuits",
        "Pass",
        "Wrong part ranked first",
        "Good part called wrong",
        "Values within 2σ",
        "Largest error / σ",
        "Median σ",
        "Seconds",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder, seeds = Path(name), range(asked.seed, asked.seed + asked.trials)
        if "speed" in asked.tables:
            print_table(
                ["Fit", "Unknowns", "Part furthest from nominal", "Rms error", "Seconds", "Time ratio"],
                speed(folder, asked.seed),
            )
        if "designs" in asked.tables:
            rows = (summary(name, [trial(folder, name, seed) for seed in seeds]) for name in boards.DESIGNS)
            print_table(["Design", *columns], rows)
        if "benches" in asked.tables:
            cases = [(name, 10 * seed + k) for k, name in enumerate(LUMPED) for seed in seeds[::5]]
            rows = (
                summary(label, [trial(folder, *case, **x) for case in cases]) for label, x in BENCHES.items()
            )
            print_table(["Flaw", *columns], rows)


if __name__ == "__main__":
    main()
