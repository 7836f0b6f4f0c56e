"""`hedge` with three prices, against the fastest extensive form, and its memory.

python -m benchmarks.hedge [most steps]

A tree of n steps has 10^n leaves. The last size has no rival.
"""

import resource
import subprocess
import sys
import tempfile

import numpy as np
import polars as pl
from scipy import sparse

import polrisk as pr
from benchmarks import extensive
from benchmarks.extensive import BRANCHING
from benchmarks.timing import best_times, print_table

PRICES = ["a", "b", "c"]
TAIL, WEIGHT, AVERSION, BOUND = 0.2, 0.5, 0.1, 2.0
MEASURES = {
    "MeanAVaR": pr.MeanAVaR(tail=TAIL, avar_weight=WEIGHT),
    "Entropic": pr.Entropic(aversion=AVERSION),
}


def market(steps):
    """A call on the best of three correlated prices, which drift a little but hold no arbitrage."""
    frame, rng = extensive.regular_frame(steps), np.random.default_rng(1)
    prob = frame["prob"].to_numpy()[1:].reshape(-1, BRANCHING, 1)
    fair = prob * rng.uniform(0.8, 1.2, prob.shape)
    moves = 0.05 * (rng.normal(size=(*prob.shape[:2], 3)) + rng.normal(size=prob.shape) / 2)
    moves -= (moves * fair).sum(axis=1, keepdims=True) / fair.sum(axis=1, keepdims=True)
    stages, first = [np.full((1, 3), 100.0)], 0
    for _ in range(steps):
        now = stages[-1]
        stages.append((now[:, None] * (1 + moves[first : first + len(now)])).reshape(-1, 3))
        first += len(now)
    frame = frame.hstack(pl.DataFrame(np.vstack(stages), PRICES))
    return frame.with_columns(claim=(pl.max_horizontal(PRICES) - 100).clip(0))


def programme(frame, name, bound):
    prices, edges = frame.select(PRICES).to_numpy(), np.arange(len(frame) - 1)
    parent = edges // BRANCHING
    cells = np.repeat(edges, 3), (3 * parent[:, None] + np.arange(3)).ravel()
    gains = sparse.csr_array(((prices[1:] - prices[parent]).ravel(), cells))
    loss = frame["claim"].to_numpy()[1:] * (edges >= parent[-1])
    if name == "Entropic":
        return extensive.entropic(frame, loss, gains, AVERSION, -bound, bound)
    return extensive.mean_avar(frame, loss, gains, TAIL, WEIGHT, -bound, bound)


def hedged(frame, measure, bound=np.inf):
    """From the table, so that indexing counts."""
    query = pr.Tree(frame).hedge("claim", PRICES, measure, bounds=(-bound, bound), loss=True)
    return query.collect()


def speed(frame, name, bound):
    def run():
        return hedged(frame, MEASURES[name], bound)

    ours = best_times({"ours": run})["ours"]
    cells = extensive.compared(ours, run()["risk"][0], programme(frame, name, bound), 200 * ours)
    return [f"{len(frame):,}", name, "none" if bound == np.inf else f"±{bound:g}", *cells]


def peak_of_process(path, name):
    """Seconds, and the bytes that the table and the work on it add to a process's peak."""
    import psutil

    hedged(market(1), MEASURES[name])
    before = psutil.Process().memory_info().rss
    with open(path, "rb") as file:
        frame = pl.read_ipc(file)
    seconds = best_times({"ours": lambda: hedged(frame, MEASURES[name])}, rounds=1)["ours"]
    print(seconds, _peak() - before)


def _peak():
    if sys.platform == "linux":  # there getrusage starts from the peak of the parent process
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if "VmHWM" in line)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory(frame, name):
    with tempfile.TemporaryDirectory() as folder:
        frame.write_ipc(path := f"{folder}/tree.arrow")
        script = f"from benchmarks import hedge; hedge.peak_of_process({path!r}, {name!r})"
        done = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE)
    seconds, peak = map(float, done.stdout.split())
    return [f"{len(frame):,}", name, seconds, peak / frame.estimated_size()]


def main(steps=6):
    frames = [market(count) for count in range(min(4, steps - 1), steps + 1)]
    print_table(
        "The fastest extensive form / hedge (target: 10 at 10^4 nodes, 50 at 10^5)",
        ["Nodes", "Measure", "Bounds", *extensive.HEADER],
        (speed(f, name, b) for f in frames[:-1] for name in MEASURES for b in (np.inf, BOUND)),
    )
    print_table(
        "Peak memory, with the table / the table's (target: at most 4 at 10^6 nodes)",
        ["Nodes", "Measure", "Seconds", "Memory"],
        (memory(frames[-1], name) for name in MEASURES),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
