"""From file to file, within a memory budget."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Unpack

from polrisk.errors import PolriskError
from polrisk.index.shape import Shape
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.risk import risk_columns
from polrisk.readers.read_tree import open_tree
from polrisk.readers.results import check_overwrite, write_results
from polrisk.scale.disk.budget import parse_memory
from polrisk.tables.interrupts import tidy_termination
from polrisk.tables.locate import PathLike, local_path
from polrisk.tables.options import FileOptions
from polrisk.util.arrays import Column


def run(
    source: PathLike,
    output: PathLike,
    value: Column | Sequence[Column],
    measure: Measure | Mapping[str, Measure],
    *,
    memory: float | str | None = None,
    temp_dir: PathLike | None = None,
    node: str = "node",
    parent: str = "parent",
    prob: str | None = "prob",
    by: str | Sequence[str] | None = None,
    normalize: bool = False,
    loss: bool = False,
    flows: bool = False,
    discount: Parameter = 1,
    **options: Unpack[FileOptions],
) -> None:
    """Write the table in `source` to `output`, with the columns of `Tree.risk` added.

    `memory` is a budget for the whole process, such as "2GB". A Parquet file or folder that
    does not fit it is worked through in pieces, with temporary files in `temp_dir`. The result
    is the same, but measures must be nested and expressions row-wise. The output appears whole
    or not at all. `options` are those of `read_table`, such as `separator`.
    """
    shape = Shape.of(node, parent, prob, by, normalize)
    if unknown := sorted(options.keys() - FileOptions.__annotations__.keys()):
        raise TypeError(f"run() got an unexpected keyword argument {unknown[0]!r}")
    size = None if memory is None else parse_memory(memory)
    folder = None if temp_dir is None else local_path(temp_dir)
    if folder is not None and not folder.is_dir():
        raise PolriskError(f"There is no folder {str(folder)!r} for temporary files. Create it.")
    check_overwrite(source, output)
    values = value if isinstance(value, list | tuple) else [value]
    named = tuple(name for name in values if isinstance(name, str))
    if size is not None:
        # Only a run with a budget pays for importing all this.
        from polrisk.scale.disk.out_of_core import run_in_pieces, too_large
        from polrisk.scale.request import Request

        if found := too_large(source, shape, named, size, _count_arrays(value, measure), options):
            schema = found.files.schema
            request = Request.of(schema, shape, value, measure, loss, flows, discount)
            run_in_pieces(found, request, output, folder)
            return
    with tidy_termination():
        write_results(
            source,
            lambda: open_tree(source, shape, named, **options),
            lambda tree: tree.risk(value, measure, loss=loss, flows=flows, discount=discount),
            output,
        )


def _count_arrays(
    value: Column | Sequence[Column], measure: Measure | Mapping[str, Measure]
) -> int:
    """A value and a risk for each result column, and its measure's columns."""
    measures = [one for _, one in risk_columns(value, measure).values()]
    for one in measures:
        require_measure(one)
    return sum(2 + len(one._columns()) for one in measures)
