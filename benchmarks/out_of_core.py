"""A tree larger than its memory budget: peak memory as the system saw it, and every node's risk
against a closed form. Needs Linux or macOS, and about 150 bytes of disk for each node."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.shapes import IDS
from benchmarks.timing import print_table
from polrisk.scale.disk.budget import parse_memory

STEPS, BATCH = 7, 1_000_000
AVERSION = 0.5
RUN = f"""
import sys, polrisk as pr
source, output, memory, folder = sys.argv[1:]
pr.run(source, output, "pnl", pr.Entropic(aversion={AVERSION}), memory=memory, temp_dir=folder)
"""


def laws(nodes):
    """Each step's gains and their probabilities. The first step is as wide as the size needs."""
    widths = [max(-(-(nodes - 1) // 1_111_111), 1)] + [10] * (STEPS - 1)
    weights = [np.arange(1.0, width + 1) for width in widths]
    return [(np.cos(weight), weight / weight.sum()) for weight in weights]


def write_tree(folder, nodes, ids):
    """A random walk: `pnl` is the sum of the gains on the way to a node."""
    steps = laws(nodes)
    starts = np.cumsum([0, 1, *np.cumprod([len(gain) for gain, _ in steps])])
    size, rng = int(starts[-1]), np.random.default_rng(0)
    order, names = (np.arange(size) if ids == "sorted" else rng.permutation(size) for _ in range(2))
    for first in range(0, size, BATCH):
        node = order[first : first + BATCH]
        stage = np.searchsorted(starts, node, side="right") - 1
        place, parent = node - starts[stage], np.zeros_like(node)
        pnl, prob = np.zeros(len(node)), np.ones(len(node))
        for number, (gain, chance) in reversed(list(enumerate(steps, 1))):
            below, here = stage >= number, stage == number
            place[below], branch = np.divmod(place[below], len(gain))
            pnl[below] += gain[branch]
            prob[here], parent[here] = chance[branch[here[below]]], starts[number - 1] + place[here]
        frame = pl.DataFrame(
            {"node": names[node], "parent": names[parent], "prob": prob, "stage": stage, "pnl": pnl}
        ).with_columns(parent=pl.when(pl.col("stage") > 0).then("parent"))
        if ids == "text":
            frame = frame.with_columns(
                ("node-" + pl.col(name).cast(pl.String)).alias(name) for name in ("node", "parent")
            )
        frame.write_parquet(folder / f"part-{first // BATCH}.parquet")


def errors(output, nodes):
    """The rows, the root's error and the largest. With independent steps, a node's risk is the sum
    of those of the steps to come, less what has been gained."""
    each = [np.log(chance @ np.exp(-AVERSION * gain)) / AVERSION for gain, chance in laws(nodes)]
    to_come = {stage: float(sum(each[stage:])) for stage in range(STEPS + 1)}
    expected = pl.col("stage").replace_strict(to_come) - pl.col("pnl")
    error = (pl.col("risk") - expected).abs().fill_null(np.inf)
    at_root = pl.when(pl.col("stage") == 0).then(error)
    summary = pl.scan_parquet(output).select(pl.len(), root=at_root.max(), worst=error.max())
    return summary.collect().row(0)


def measured(*arguments):
    """The seconds, CPU seconds and peak resident bytes of a run in a process of its own."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", RUN, *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit("The run failed.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=float, default=1e8)
    parser.add_argument("--memory", default="2GB")
    parser.add_argument("--ids", nargs="+", choices=IDS, default=["sorted", "shuffled"])
    parser.add_argument("--folder", help="for the tree, the result and the temporary files")
    options = parser.parse_args()
    nodes, rows, passed = int(options.nodes), [], True
    for ids in options.ids:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            source, output = Path(folder, "tree"), Path(folder, "risk.parquet")
            source.mkdir()
            # A child's peak starts from its parent's, so this process must stay small.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                pool.apply(write_tree, (source, nodes, ids))
            seconds, cpu, peak = measured(source, output, options.memory, folder)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                size, root, worst = pool.apply(errors, (output, nodes))
        passed &= size >= nodes and worst < 1e-9 and peak < parse_memory(options.memory)
        rows.append([ids, f"{size:,}", seconds, cpu, peak / 1e6, f"{root:.0e}", f"{worst:.0e}"])
    header = ["Ids", "Nodes", "Seconds", "CPU seconds", "Peak MB", "Root's error", "Largest error"]
    print_table(f"Out of core with memory={options.memory}", header, rows)
    sys.exit(0 if passed else "Over the budget, or off the closed form.")


if __name__ == "__main__":
    main()
