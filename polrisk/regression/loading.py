"""A generator's risk of scaled residuals: for a few scales in each band, then interpolated."""

from __future__ import annotations

import numpy as np

from polrisk.engine.step import checked_shape
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import leaves_of
from polrisk.measures.base.nested import Nested
from polrisk.regression.conditional import Outlook
from polrisk.regression.residuals import Laws
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import BLOCK_CELLS, laid_out
from polrisk.util.threads import parallel_map

SCALES = 16
LEVELS = 1024
"""Parameters that differ from path to path are rounded to at most this many combinations."""


def take_step(measure: Nested, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
    with np.errstate(all="ignore"):
        risk = measure._step(own, laid_out(loss), laid_out(prob))
    return checked_shape(risk, (len(loss),), measure)


def loading_of(generator: Generator, outlook: Outlook, laws: Laws) -> Floats:
    kind, examples = _kinds(generator, len(outlook.scale))
    runs, least, most = len(laws.loss), outlook.scale.min(), outlook.scale.max()

    def per_unit(scales: Floats, largest: Floats) -> Floats:
        """Kinds × bands × scales."""
        cells = np.indices((len(examples), runs, len(scales))).reshape(3, -1)

        def block(start: int) -> Floats:
            example, run, scale = cells[:, start : start + rows]
            loss = np.minimum(laws.loss[run] * scales[scale, None], largest[run, None])
            return take_step(generator._on_rows(examples[example]), None, loss, laws.prob[run])

        rows = max(BLOCK_CELLS // laws.loss.shape[1], 1)
        found = np.concatenate(parallel_map(block, range(0, cells.shape[1], rows)))
        return (found.reshape(len(examples), runs, -1) / scales)[:, laws.of_band]

    scales = np.array([most] if generator.coherent or least == most else [least, most])
    table = per_unit(scales, np.full(runs, np.inf))
    if np.ptp(table, axis=2).max() > 1e-9:
        # Such a measure can feed on a residual of a small scale that is blown up to a large one,
        # and more at each stage. So no outcome is taken to be larger than one that was seen.
        largest = laws.largest * np.max(outlook.discount)
        table = per_unit(scales := np.geomspace(least, most, SCALES), largest)
    else:
        table = table[:, :, :1]
    return outlook.scale * _interpolated(table, kind, outlook, scales)


def _interpolated(table: Floats, kind: Ints | int, outlook: Outlook, scales: Floats) -> Floats:
    _, bands, count = table.shape
    if table.size == 1:
        return table.ravel()
    padded = np.pad(table, [(0, 0), (0, 1), (0, 1)], mode="edge").ravel()
    band = outlook.place.astype(np.intp)
    cell, across = (kind * (bands + 1) + band) * (count + 1), outlook.place - band

    def between_bands(cell: Ints) -> Floats:
        first = padded.take(cell)
        return first + across * (padded[count + 1 :].take(cell) - first)

    if count == 1:
        return between_bands(cell)
    place = np.interp(outlook.scale, scales, np.arange(count))
    cell += (step := place.astype(np.intp))
    first = between_bands(cell)
    return first + (place - step) * (between_bands(cell + 1) - first)


def varying_parameters(measure: Nested) -> list[Floats]:
    """A bound measure's parameters that differ from path to path."""
    values = (value for part in measure._walk() for _, _, value in part._parameters())
    arrays = (leaf for value in values for leaf in leaves_of(value) if isinstance(leaf, np.ndarray))
    return [array for array in map(np.nan_to_num, arrays) if array.min() < array.max()]


def _kinds(measure: Nested, paths: int) -> tuple[Ints | int, Ints]:
    """Each path's combination of parameters, and a path in the middle of each."""
    if not (arrays := varying_parameters(measure)):
        return 0, np.zeros(1, dtype=np.intp)
    kind, levels = np.zeros(paths, dtype=np.intp), max(int(LEVELS ** (1 / len(arrays))), 16)
    for array in arrays:
        distinct, level = np.unique(array, return_inverse=True)
        if len(distinct) > levels:
            # Half by rank and half by size, so that no level is crowded or wide.
            size = (array - distinct[0]) / (distinct[-1] - distinct[0])
            level = ((level / len(distinct) + size) * (levels / 2)).astype(np.intp)
        kind = np.unique(kind * (levels + 1) + level, return_inverse=True)[1]
    counts = np.bincount(kind)
    return kind, np.lexsort([*arrays, kind])[np.cumsum(counts) - (counts + 1) // 2]
