"""Reading clean CSV against polars' own reader: one file of a million rows, and many small ones.

The targets are at most 1.5 times and 5 times. Run it with `python -m benchmarks.reading`.
"""

import tempfile
from pathlib import Path

import polars as pl

import polrisk as pr
from benchmarks.shapes import IDS, tree_frame
from benchmarks.timing import best_times, print_table

SCALE = 0.225
"""Of the shape with 10 children, for 1.0 million nodes."""
GLOBS = [(1000, 10), (200, 100), (100, 1000)]
"""Files, and the rows of each."""


def compare(frame, path):
    frame.write_csv(path)
    assert pr.read_tree(path).frame.equals(pl.read_csv(path, infer_schema_length=200_000))
    times = best_times(
        {
            "polrisk": lambda: pr.read_tree(path),
            "polars": lambda: pr.Tree(pl.read_csv(path)),
        },
        rounds=7,
        budget=3.0,
    )
    return [1000 * times["polrisk"], 1000 * times["polars"], times["polrisk"] / times["polars"]]


def compare_glob(frame, files, folder, **dialect):
    folder.mkdir()
    for number, part in enumerate(frame.iter_slices(-(-frame.height // files))):
        part.write_csv(folder / f"part-{number:05}.csv", **dialect)
    pattern = str(folder / "*.csv")

    def polars():
        return pl.read_csv(pattern, schema=frame.schema, **dialect)

    assert pr.read_table(pattern).equals(polars())
    times = best_times(
        {"polrisk": lambda: pr.read_table(pattern), "polars": polars}, rounds=7, budget=3.0
    )
    return [1000 * times["polrisk"], 1000 * times["polars"], times["polrisk"] / times["polars"]]


def globs():
    rows = []
    german = {"separator": ";", "decimal_comma": True}
    with tempfile.TemporaryDirectory() as folder:
        for files, size in GLOBS:
            for ids, dialect in [*((ids, {}) for ids in IDS), (IDS[0], german)]:
                frame = tree_frame("10 children", SCALE / 4, ids).head(files * size)
                times = compare_glob(frame, files, Path(folder, str(len(rows))), **dialect)
                rows.append(
                    [ids + ", decimal comma" * bool(dialect), f"{files:,} × {size}", *times]
                )
    header = ["ids", "files × rows", "read_table, ms", "read_csv, ms", "ratio"]
    print_table("Reading a glob of small CSV files", header, rows)


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for ids in IDS:
            frame = tree_frame("10 children", SCALE, ids)
            rows.append([ids, f"{frame.height:,}", *compare(frame, Path(folder, "tree.csv"))])
    header = ["ids", "rows", "read_tree, ms", "read_csv and Tree, ms", "ratio"]
    print_table("Reading a clean CSV", header, rows)
    globs()


if __name__ == "__main__":
    main()
