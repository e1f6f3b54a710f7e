"""What the benchmarks share. Import it first: it limits BLAS to one thread."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

DATA = Path(os.environ.get("SYNTH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def real_data(name: str) -> Path | None:
    """The path of a real filter's file, or None, with the reason printed, where that data is absent."""
    if (DATA / name).exists():
        return DATA / name
    print(f"Skipped: {name} is absent. Set SYNTH_DATA to the folder of real filters.", file=sys.stderr)
    return None


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def print_table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """A Markdown table, as the docs hold it. Rows appear as they are computed."""
    columns = list(columns)
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
