"""The live page: how often it leads to a tuned filter, and how soon it shows a sweep.

python benchmarks/live.py [rate] [delay]
"""

import support  # isort: skip

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright
from playwright.sync_api import TimeoutError as PlaywrightTimeout

import synth
from synth.coupling.example import example_design
from synth.views.live import simulation

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "tuning"))
from at_the_page import true_margin, tune_by_the_page

SEEDS = range(7200, 7210)  # The page was developed on seeds below 100.
TIMED_SEEDS = SEEDS[:2]
SCREEN = {"width": 1920, "height": 1080}
# The time at which each new advice has been laid out and its plot drawn, by the number of its sweep.
RECORD = """() => {
    window.shown = {};
    new MutationObserver(() => {
        const number = document.querySelector("header").dataset.sweep;
        if (number in shown) return;
        shown[number] = null;
        requestAnimationFrame(() => setTimeout(() => shown[number] = Date.now() / 1000));
    }).observe(document.querySelector("main"), {childList: true});
}"""


def rate(browser: Browser) -> Iterator[list[object]]:
    """Each seed's turns, and its filter's own margin at the end."""
    for seed in SEEDS:
        page = browser.new_page(viewport={"width": 960, "height": 540})
        with simulation.simulated_bench(seed, None) as bench:
            page.goto(bench.session.url)
            made = None
            with suppress(PlaywrightTimeout):  # The page is stale, or a screw has met its stop.
                made = tune_by_the_page(page)
        page.close()
        yield [seed, "no" if made is None else made, f"{true_margin(bench.filter.unit.matrix):+.2f}"]


def delays(browser: Browser, seed: int) -> list[object]:
    """Medians of wall time over a whole tuning. `tune` is timed on each sweep, under the same load."""
    limits = {"pass_bands": simulation.PASS_BANDS, "stop_bands": simulation.STOP_BANDS}
    page, target, times, last = browser.new_page(viewport=SCREEN), example_design(), [], [None]
    with tempfile.TemporaryDirectory() as folder, simulation.simulated_bench(seed, Path(folder)) as bench:
        session, ends, measure = bench.session, [], bench.analyser.measure

        def timed(frequency: np.ndarray) -> np.ndarray:
            ends.append(time.time() + bench.analyser.sweep_time)
            return measure(frequency)

        def each() -> None:
            reading, sweep = session.history[-1], session._state.turns.settings[-1].sweep
            shown = page.wait_for_function(f"() => shown[{reading.number}]").json_value() if last[0] else 0
            with session._changed:  # The session stands still meanwhile, so the peer has the processor alone.
                time.sleep(0.3)
                begun = time.perf_counter()
                last[0] = synth.tune(
                    sweep, target, start=last[0], return_loss=simulation.RETURN_LOSS, **limits
                )
                peer = time.perf_counter() - begun
            if shown:
                whole, confirming = [end for end in ends if end < reading.saved.timestamp()][-2:]
                times.append((shown - confirming, peer, shown - whole))

        bench.analyser.measure = timed
        page.goto(session.url)
        page.evaluate(RECORD)
        tune_by_the_page(page, each=each)
    page.close()
    delay, peer, from_first = (f"{1e3 * statistics.median(x):.0f}" for x in zip(*times, strict=True))
    ratios = np.quantile([x[0] / x[1] for x in times], [0.5, 0.9])
    return [seed, len(times), delay, peer, f"{ratios[0]:.2f}, {ratios[1]:.2f}", from_first]


def main(parts: list[str]) -> None:
    """Print the tables that are named, or both."""
    with sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        if "rate" in parts:
            support.print_table(["Seed", 'Turns to "Tuned"', "True margin (dB)"], rate(browser))
        if "delay" in parts:
            columns = [
                "Seed",
                "Sweeps",
                "Sweep to page (ms)",
                "Warm `tune` (ms)",
                "Ratio: median, 90th percentile",
            ]
            rows = (delays(browser, seed) for seed in TIMED_SEEDS)
            support.print_table([*columns, "From the previous sweep (ms)"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["rate", "delay"])
