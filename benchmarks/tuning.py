"""Tuning: by the advice alone, with calibrated screws, leave-one-out error, page delay, and yield speed.

python benchmarks/tuning.py [all] [first] [loop] [log] [page] [yield] [ORDER ...]

`all` makes every advised step after each sweep, and `first` only the first. With no arguments, every table is
printed.
"""

import support  # isort: skip

import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

import synth
from synth.coupling.example import example_design
from synth.coupling.matrix import pencil
from synth.tuning.screws import Screws, known_rms

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "tuning"))
from closed_loop import DESIGNS, MOST_SWEEPS, calibrated, design, from_arrival, sweeps_needed

KU10 = {"order": 10, "f0": 11544.8e6, "bw": 65.1e6, "topology": "inline+2-9,3-8,4-7,3-9,4-8,5-7"}
SAVES = 30
FIRST_SEED = 5000  # The method was developed on seeds below 200.
# For all steps and for first steps only: the detunings in bandwidths, and the most sweeps for each resonator.
ARRIVALS = {"all": (None, (0.25, 1, 3, 10), 2.5), "first": (1, (0.25, 3), 8)}
TRIALS = {"all": 10, "first": 4}
# Resolves to the clock's reading once the page holds the given sweep and has been laid out.
SHOWN = """number => { window.shown = new Promise(done => new MutationObserver((_, observer) => {
    if (document.querySelector("header").dataset.sweep != number) return;
    document.body.getBoundingClientRect();
    observer.disconnect();
    done(performance.timeOrigin + performance.now());
}).observe(document.querySelector("main"), {childList: true})); }"""


def arrivals(kind: str, names: list[str]) -> Iterator[list[object]]:
    """Every other filter starts low. Times are ratios to that of `extract` on the tuned filter."""
    steps_per_sweep, detunings, most = ARRIVALS[kind]
    for name in names:
        target, limits = design(name)
        hints = {"order": target.order, "f0": target.f0, "bw": target.bw, "topology": DESIGNS[name][2]}
        trials = TRIALS[kind] // (2 if target.order > 9 else 1)  # A long filter's trial can take minutes.
        for bandwidths in detunings:
            first, warm, peers = [], [], []

            def timed(sweep, *arguments, start, first=first, warm=warm, peers=peers, hints=hints, **options):
                begun = time.process_time()
                advice = synth.tune(sweep, *arguments, start=start, **options)
                (warm if start else first).append(time.process_time() - begun)
                if advice.tuned:
                    peers.append(support.best_time(lambda: synth.extract(sweep, **hints), 1))
                return advice

            sweeps = max(round(most * target.order), 20)
            outcomes = [
                from_arrival(
                    target, limits, bandwidths * (-1) ** k, FIRST_SEED + k, sweeps, steps_per_sweep, timed
                )
                for k in range(trials)
            ]
            needed = [x.sweeps for x in outcomes if x.sweeps]
            peer = statistics.median(peers) if peers else np.nan
            yield [
                name,
                bandwidths,
                f"{len(needed)} of {trials}",
                f"{statistics.median(needed):g}, {max(needed)}" if needed else "",
                f"{sum(x.worse for x in outcomes)} of {sum(x.steps for x in outcomes)}",
                sum(bool(x.sweeps) and x.margin < -0.5 for x in outcomes),
                *(f"{statistics.median(x) / peer:.2g}, {max(x) / peer:.3g}" for x in (first, warm)),
            ]


def closed_loop(folder: Path) -> Iterator[list[object]]:
    """Each filter has its own screws and log, and is tuned from five starts."""
    targets = [("order 6, one quartet", example_design(), 8, 20)]
    if path := support.real_data("bandpass/coax9-target.json"):
        targets.append(("order 9, three triplets", synth.read_matrix(path), 10, 4))
    for name, target, sweeps, filters in targets:
        counts: Counter[int | None] = Counter()
        for seed in range(filters):
            device, screws = calibrated(folder, target, seed, sweeps=sweeps)
            counts.update(sweeps_needed(device, screws, 5 * seed + k) for k in range(5))
        by_sweeps = [counts[k] for k in (*range(1, MOST_SWEEPS + 1), None)]
        yield [name, len(device.screws), sweeps, counts.total(), *by_sweeps]


def left_out(screws: Screws) -> Iterator[list[object]]:
    """The resonator screws of coax9, whose last sweep is the target."""
    record = screws._record
    travel, misses = (record.positions - record.positions[-1])[:-1, :9], record.move_errors[:-1, :9]
    yield ["`calibrate`, resonator screws", *(f"{x:.3f}" for x in (*known_rms(misses, 1), known_rms(misses)))]
    yield ["No move", *(f"{x:.3f}" for x in (*known_rms(travel, 1), known_rms(travel)))]


def held_out(log: Path, folder: Path) -> Iterator[list[object]]:
    """The whole path: the last sweep as a golden unit, and `tune` on a state that is not in the log."""
    heading, *rows = log.read_text().splitlines()
    sweeps = [log.with_name(row.partition(",")[0]) for row in rows]
    positions = np.array([row.split(",")[1:] for row in rows], float)
    near = synth.read_matrix(log.with_name("coax9-target.json"))
    golden, misses = synth.extract(synth.read(sweeps[-1]), near=near).matrix, []
    for k, path in enumerate(sweeps[:-1]):
        others = [f"{log.parent}/{row}" for row in rows if row is not rows[k]]
        (folder / "log.csv").write_text("\n".join([heading, *others]))
        advice = synth.tune(synth.read(path), golden, screws=synth.calibrate(folder / "log.csv", golden))
        misses.append(positions[k] + [x.move for x in advice.screws] - positions[-1])
    for kind, part in zip(("resonator", "coupling"), np.split(np.array(misses), [9], axis=1), strict=True):
        yield [f"`tune`, {kind} screws", *(f"{x:.3f}" for x in (*known_rms(part, 1), known_rms(part)))]


def page_delay(page, folder: Path, files: list[Path], target, screws=None) -> list[object]:
    """Medians of wall time. Each saved file is then read and extracted, so both see the same load."""
    file, delays, peers = folder / "now.s2p", [], []
    fit = synth.extract(synth.read(files[-1]), start=target)
    file.unlink(missing_ok=True)
    with synth.watch(file, target, screws=screws) as session:
        page.goto(session.url)
        for number in range(1, SAVES + 1):
            page.evaluate(SHOWN, number)
            shutil.copyfile(files[number % len(files)], folder / "part")
            saved = time.time()
            (folder / "part").replace(file)
            delays.append(page.evaluate("window.shown") - 1e3 * saved)
            time.sleep(0.1)  # The browser paints.
            begun = time.perf_counter()
            fit = synth.extract(synth.read(file), start=fit)
            peers.append(1e3 * (time.perf_counter() - begun))
    delay, peer = statistics.median(delays), statistics.median(peers)
    return [f"{delay:.0f}", f"{peer:.0f}", f"{delay / peer:.1f}"]


def page_delays(folder: Path, screws: Screws | None) -> Iterator[list[object]]:
    """The example, and the real filters that are at hand."""
    from playwright.sync_api import sync_playwright

    examples = [folder / f"example{seed}.s2p" for seed in range(2)]
    for seed, path in enumerate(examples):
        path.write_text(synth.export(synth.example(seed=seed), "touchstone"))
    with sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        yield ["example", *page_delay(page, folder, examples, example_design())]
        if screws:
            data = support.DATA / "bandpass"
            ku10 = [data / f"ku10-{name}.s2p" for name in ("tuned", "resonator5-moved")]
            yield ["ku10", *page_delay(page, folder, ku10, synth.extract(synth.read(ku10[0]), **KU10).matrix)]
            coax9 = [data / f"coax9-{name}.s2p" for name in ("D5", "D7")]
            yield ["coax9, with screws", *page_delay(page, folder, coax9, screws.target, screws)]


def yield_speed() -> Iterator[list[object]]:
    """Processor time for each trial, at the same frequencies."""
    for order in (4, 10, 16):
        matrix = synth.design(
            order=order, return_loss=22, f0=1e9, bw=2e7, zeros_at=(-1.5, 1.5), unloaded_q=4000
        )
        lowpass = matrix.band.lowpass(synth.estimate_yield(matrix, trials=1).frequency)
        (constant, linear), ports = pencil(matrix), np.eye(order + 2)[:, [0, -1]]

        def loop(constant=constant, linear=linear, ports=ports, lowpass=lowpass):
            return [np.linalg.solve(constant + x * linear, ports) for x in lowpass]

        ours = support.best_time(lambda matrix=matrix: synth.estimate_yield(matrix, trials=1000), 3) / 1000
        peer = support.best_time(loop, 20)
        yield [order, len(lowpass), 1e3 * ours, 1e3 * peer, f"{peer / ours:.0f}"]


def main(parts: list[str]) -> None:
    """Print the tables that are named, or all. Numbers among the `parts` choose the orders."""
    log, screws = support.real_data("bandpass/coax9-screws.csv"), None
    if log and {"log", "page"} & set(parts):
        screws = synth.calibrate(log, synth.read_matrix(log.with_name("coax9-target.json")))
    for kind in ARRIVALS.keys() & parts:
        columns = ["Order", "Detuning (bandwidths)", "Tuned", "Sweeps", "Harmful steps", 'False "Tuned"']
        names = [name for name in DESIGNS if name.partition(",")[0] in parts] or list(DESIGNS)
        support.print_table([*columns, "Time, first sweep", "Time, later sweeps"], arrivals(kind, names))
    with tempfile.TemporaryDirectory() as folder:
        if "loop" in parts:
            counts = [*map(str, range(1, MOST_SWEEPS + 1)), "Not tuned"]
            support.print_table(
                ["Filter", "Screws", "Logged sweeps", "Trials", *counts], closed_loop(Path(folder))
            )
        if "log" in parts and screws:
            states = [Path(name).stem.removeprefix("coax9-") for name in screws._record.files[:-1]]
            support.print_table(
                ["Rms error (mm)", *states, "All"], chain(left_out(screws), held_out(log, Path(folder)))
            )
        if "page" in parts:
            columns = ["Filter", "File to page (ms)", "Read and warm extraction (ms)", "Ratio"]
            support.print_table(columns, page_delays(Path(folder), screws))
    if "yield" in parts:
        columns = ["Order", "Frequencies", "`yield` (ms per trial)", "Loop of `solve` (ms)", "Times faster"]
        support.print_table(columns, yield_speed())


if __name__ == "__main__":
    main(sys.argv[1:] or [*ARRIVALS, "loop", "log", "page", "yield"])
