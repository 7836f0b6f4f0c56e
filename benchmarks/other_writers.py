"""Parquet to Parquet from other tools' files with a timestamp column, against a plain copy."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet as pq
from numpy.testing import assert_array_equal

import polrisk as pr
from benchmarks import rivals
from benchmarks.file_to_file import with_a_sink, with_polrisk
from benchmarks.shapes import IDS, SHAPES, tree_frame
from benchmarks.timing import best_times, print_table

WRITERS = {
    "polars": pl.DataFrame.write_parquet,
    "pandas": lambda frame, path: frame.to_pandas().to_parquet(path),
    "DuckDB": lambda frame, path: duckdb.from_arrow(frame.to_arrow()).write_parquet(str(path)),
    "INT96, as Spark": lambda frame, path: pq.write_table(
        frame.to_arrow(),
        path,
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    ),
}


def ratios(source):
    run, sink, floor = (source.with_name(f"{name}.parquet") for name in ("run", "sink", "floor"))
    runs = {
        "run": partial(with_polrisk, source, run, "AVaR", []),
        "sink": partial(with_a_sink, source, sink, "AVaR", []),
        "floor": partial(rivals.floor, source, floor),
    }
    times = best_times(runs, rounds=4, budget=1.2)
    assert pq.read_table(run) == pq.read_table(sink)
    assert_array_equal(pr.read_table(run)["at"], pr.read_table(source)["at"])
    return [1000 * times["run"], times["run"] / times["floor"], times["sink"] / times["floor"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.5, help="0.5 gives over a million nodes")
    frame = tree_frame(next(iter(SHAPES)), parser.parse_args().scale, next(iter(IDS)))
    frame = frame.with_columns(at=(pl.int_range(pl.len()) * 10**6).cast(pl.Datetime("us")))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            write(frame, source := Path(folder) / "tree.parquet")
            rows.append([name, *ratios(source)])
    header = ["Written by", "run, ms", "run ÷ floor", "sink ÷ floor"]
    print_table(f"Other writers, {frame.height:,} nodes", header, rows)


if __name__ == "__main__":
    main()
