"""Pictures, the report, and the summaries that notebooks show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.methods.notebook_html import summary
from polrisk.util.arrays import Column

if TYPE_CHECKING:
    from polrisk.plot.plots import ChainPlots, Plots
    from polrisk.tables.locate import PathLike


class DisplayMethods(Scenarios):
    @property
    def plot(self) -> Plots:
        """Charts: `plot(value, measure)`, `plot.fan(...)` and more. They need the extra `plot`."""
        from polrisk.plot.plots import Plots

        return Plots(self)

    def report(
        self,
        output: PathLike,
        value: Column | Sequence[Column],
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
        inputs: Mapping[str, str] | None = None,
    ) -> None:
        """Write one HTML page that opens offline, for whoever must sign off the capital.

        A list of values is measured as their sum, and split into contributions. `inputs` are
        labels and texts to list beside the options, such as where the data came from. The other
        arguments are those of `plot`, and it needs the same extra.
        """
        from polrisk.report.page import write_report

        options: dict[str, Any] = {"loss": loss, "flows": flows, "discount": discount}
        options |= {"start": start, "unit": unit, "title": title, "inputs": inputs}
        write_report(self, output, value, measure, **options)

    def _repr_html_(self) -> str:
        nodes = "Columns" if self._indexed.graph.is_tree else "Columns of the nodes"
        return summary(repr(self), self._indexed, nodes, "Columns of the edges", stages=True)


class ChainDisplay(Scenarios):
    @property
    def plot(self) -> ChainPlots:
        """The heat map `plot(value, measure, horizon=...)`. It needs the extra `plot`."""
        from polrisk.plot.plots import ChainPlots

        return ChainPlots(self)

    def _repr_html_(self) -> str:
        tables = "Columns of the states", "Columns of the transitions"
        return summary(repr(self), self._indexed, *tables, stages=False)
