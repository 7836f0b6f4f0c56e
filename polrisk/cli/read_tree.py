"""From the flags to a tree."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, cast

import click

from polrisk.cli.keywords_to_flags import VALUES, with_flags
from polrisk.cli.options import FILE_KEYWORDS, Flags, given
from polrisk.errors import TreeError, warn
from polrisk.util import progress

if TYPE_CHECKING:
    from polrisk.index.shape import Shape
    from polrisk.readers.read_tree import Table
    from polrisk.tables.options import FileOptions
    from polrisk.tree import Tree

JOIN_KEYWORDS = ("node", "columns", "names", "aggregate", "missing", "extra", *FILE_KEYWORDS)


def prob_column(flags: Flags) -> str | None:
    if flags["equal_prob"] and flags["prob"] is not None:
        raise click.UsageError("Give --prob or --equal-prob, not both.")
    return None if flags["equal_prob"] else "prob" if flags["prob"] is None else flags["prob"]


def shape_keywords(flags: Flags) -> Flags:
    """The keywords of `Tree`."""
    names = {"node": "node", "parent": "parent", **given(flags, ["node", "parent"])}
    return {**names, "prob": prob_column(flags), "by": flags["by"], "normalize": flags["normalize"]}


def read(flags: Flags, values: Sequence[str] = (), others: Sequence[str] = ()) -> Tree:
    """The tree, with its second table joined. The columns that will be used match in any case."""
    from polrisk.index.shape import Shape
    from polrisk.readers.read_tree import open_tree

    joining = given(flags, JOIN_KEYWORDS, "values_")
    if joining and flags["values"] is None:
        raise click.UsageError(f"{VALUES}{next(iter(joining))} needs --values FILE.")
    shape, renames = Shape.of(**shape_keywords(flags)), _renames(flags["rename"])
    wanted = list(dict.fromkeys([*values, *others]))
    spelled = [*renames, *(name for name in wanted if name not in renames.values())]
    progress.report("Reading")
    tree = open_tree(
        flags["tree"],
        shape,
        spelled,
        complete=None if flags["values"] is None else partial(_completed, shape, flags, joining),
        **given(flags, [*FILE_KEYWORDS, "max_nodes", "time", "core"]),
    )
    tree = tree.rename(renames) if renames else tree
    if flags["values"] is None:
        return tree
    lacking = [name for name in wanted if name not in tree._indexed.nodes.schema]
    if "aggregate" in joining and "names" not in joining and values and {*values} <= {*lacking}:
        # A long table's other numbers, such as the codes of plants, have no meaningful sum.
        joining = {"columns": lacking, **joining}
    return _joined(tree, flags["values"], joining, lacking)


def _completed(shape: Shape, flags: Flags, joining: Flags, table: Table) -> Table:
    from polrisk.readers.edge_list import with_probabilities

    options = cast("FileOptions", given(flags, FILE_KEYWORDS, "values_"))
    with _speaking_of_values():
        return with_probabilities(table, shape, flags["values"], joining.get("node"), options)


def _renames(pairs: Sequence[str]) -> dict[str, str]:
    renames = {}
    for pair in pairs:
        old, _, new = pair.rpartition("=")
        if not old or not new or old in renames:
            raise click.UsageError(f"--rename takes OLD=NEW, once for a column, not {pair!r}.")
        renames[old] = new
    return renames


def _joined(tree: Tree, path: str, keywords: Flags, lacking: Sequence[str]) -> Tree:
    from polrisk.tables.names import respelled

    with _speaking_of_values():
        tree = tree.with_values(path, **keywords)
    renames = respelled(tree._indexed.nodes.schema.names(), lacking)
    return tree.rename(renames) if renames else tree


@contextmanager
def _speaking_of_values() -> Iterator[None]:
    """Within the block, a message's node= means --values-node."""
    flags = [VALUES + keyword for keyword in JOIN_KEYWORDS]
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except TreeError as error:
        raise TreeError(*(with_flags(problem, flags) for problem in error.problems)) from None
    finally:
        for warning in caught:
            warn(with_flags(str(warning.message), flags))
