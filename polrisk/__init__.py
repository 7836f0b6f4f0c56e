"""Time-consistent dynamic risk measures on scenario trees, as polars queries.

The names here and `polrisk.spark` are the public interface. All other modules may change.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from polrisk.analysis.axioms import check_axioms as check_axioms
    from polrisk.build.binomial_lattice import binomial_lattice as binomial_lattice
    from polrisk.build.fit_history import fit_history as fit_history
    from polrisk.build.from_history import from_history as from_history
    from polrisk.build.from_paths import from_paths as from_paths
    from polrisk.build.from_stages import from_stages as from_stages
    from polrisk.chain import MarkovChain as MarkovChain
    from polrisk.errors import MeasureError as MeasureError
    from polrisk.errors import PolriskError as PolriskError
    from polrisk.errors import PolriskWarning as PolriskWarning
    from polrisk.errors import TreeError as TreeError
    from polrisk.example import example_prices as example_prices
    from polrisk.example import example_tree as example_tree
    from polrisk.expr import expectation as expectation
    from polrisk.expr import risk as risk
    from polrisk.lattice import Lattice as Lattice
    from polrisk.measures.avar import AVaR as AVaR
    from polrisk.measures.avar import CVaR as CVaR
    from polrisk.measures.avar import ExpectedShortfall as ExpectedShortfall
    from polrisk.measures.base.aggregator import Aggregator as Aggregator
    from polrisk.measures.base.generator import Generator as Generator
    from polrisk.measures.base.measure import Measure as Measure
    from polrisk.measures.base.mixture import Mixture as Mixture
    from polrisk.measures.base.parameters import parameter as parameter
    from polrisk.measures.by_column import ByColumn as ByColumn
    from polrisk.measures.by_stage import ByStage as ByStage
    from polrisk.measures.certainty_equivalent import CertaintyEquivalent as CertaintyEquivalent
    from polrisk.measures.chi_squared import ChiSquared as ChiSquared
    from polrisk.measures.cost_of_capital import CostOfCapital as CostOfCapital
    from polrisk.measures.distortion import Distortion as Distortion
    from polrisk.measures.distortion import ProportionalHazard as ProportionalHazard
    from polrisk.measures.distortion import Wang as Wang
    from polrisk.measures.entropic import Entropic as Entropic
    from polrisk.measures.euclidean_ball import EuclideanBall as EuclideanBall
    from polrisk.measures.evar import EVaR as EVaR
    from polrisk.measures.expectation import Expectation as Expectation
    from polrisk.measures.expectile import Expectile as Expectile
    from polrisk.measures.from_acceptance import FromAcceptance as FromAcceptance
    from polrisk.measures.from_penalty import FromPenalty as FromPenalty
    from polrisk.measures.mean_avar import MeanAVaR as MeanAVaR
    from polrisk.measures.mean_semideviation import MeanSemideviation as MeanSemideviation
    from polrisk.measures.multiple_priors import MultiplePriors as MultiplePriors
    from polrisk.measures.path.averages import TimeAverage as TimeAverage
    from polrisk.measures.path.averages import WeightedAverage as WeightedAverage
    from polrisk.measures.path.composed import Composed as Composed
    from polrisk.measures.path.from_path_penalty import FromPathPenalty as FromPathPenalty
    from polrisk.measures.path.trade_off import ExponentialTradeOff as ExponentialTradeOff
    from polrisk.measures.path.trade_off import TradeOff as TradeOff
    from polrisk.measures.path.worst_stopping import WorstStopping as WorstStopping
    from polrisk.measures.probability_bounds import ProbabilityBounds as ProbabilityBounds
    from polrisk.measures.shortfall import Shortfall as Shortfall
    from polrisk.measures.static import Static as Static
    from polrisk.measures.total_variation import TotalVariation as TotalVariation
    from polrisk.measures.var import VaR as VaR
    from polrisk.measures.wasserstein import Wasserstein as Wasserstein
    from polrisk.measures.worst_case import WorstCase as WorstCase
    from polrisk.measures.worst_model import WorstModel as WorstModel
    from polrisk.methods.calibrate import calibrate as calibrate
    from polrisk.paths import Paths as Paths
    from polrisk.process import DecisionProcess as DecisionProcess
    from polrisk.program import Program as Program
    from polrisk.readers.pysp.read import read_pysp as read_pysp
    from polrisk.readers.read_tree import read_tree as read_tree
    from polrisk.readers.smps.read import read_smps as read_smps
    from polrisk.readers.smps.solve import solve_smps as solve_smps
    from polrisk.runner import run as run
    from polrisk.tables.read import read_table as read_table
    from polrisk.tables.write import write_table as write_table
    from polrisk.tree import Tree as Tree

# Each module is imported on first use, so that start-up costs only what is used.
_MODULES = {
    "analysis.axioms": "check_axioms",
    "build.binomial_lattice": "binomial_lattice",
    "build.fit_history": "fit_history",
    "build.from_history": "from_history",
    "build.from_paths": "from_paths",
    "build.from_stages": "from_stages",
    "chain": "MarkovChain",
    "errors": "MeasureError PolriskError PolriskWarning TreeError",
    "example": "example_prices example_tree",
    "expr": "expectation risk",
    "lattice": "Lattice",
    "measures.avar": "AVaR CVaR ExpectedShortfall",
    "measures.base.aggregator": "Aggregator",
    "measures.base.generator": "Generator",
    "measures.base.measure": "Measure",
    "measures.base.mixture": "Mixture",
    "measures.base.parameters": "parameter",
    "measures.by_column": "ByColumn",
    "measures.by_stage": "ByStage",
    "measures.certainty_equivalent": "CertaintyEquivalent",
    "measures.chi_squared": "ChiSquared",
    "measures.cost_of_capital": "CostOfCapital",
    "measures.distortion": "Distortion ProportionalHazard Wang",
    "measures.entropic": "Entropic",
    "measures.euclidean_ball": "EuclideanBall",
    "measures.evar": "EVaR",
    "measures.expectation": "Expectation",
    "measures.expectile": "Expectile",
    "measures.from_acceptance": "FromAcceptance",
    "measures.from_penalty": "FromPenalty",
    "measures.mean_avar": "MeanAVaR",
    "measures.mean_semideviation": "MeanSemideviation",
    "measures.multiple_priors": "MultiplePriors",
    "measures.path.averages": "TimeAverage WeightedAverage",
    "measures.path.composed": "Composed",
    "measures.path.from_path_penalty": "FromPathPenalty",
    "measures.path.trade_off": "ExponentialTradeOff TradeOff",
    "measures.path.worst_stopping": "WorstStopping",
    "measures.probability_bounds": "ProbabilityBounds",
    "measures.shortfall": "Shortfall",
    "measures.static": "Static",
    "measures.total_variation": "TotalVariation",
    "measures.var": "VaR",
    "measures.wasserstein": "Wasserstein",
    "measures.worst_case": "WorstCase",
    "measures.worst_model": "WorstModel",
    "methods.calibrate": "calibrate",
    "paths": "Paths",
    "process": "DecisionProcess",
    "program": "Program",
    "readers.pysp.read": "read_pysp",
    "readers.read_tree": "read_tree",
    "readers.smps.read": "read_smps",
    "readers.smps.solve": "solve_smps",
    "runner": "run",
    "tables.read": "read_table",
    "tables.write": "write_table",
    "tree": "Tree",
}
_HOME = {name: module for module, names in _MODULES.items() for name in names.split()}

if not _typing.TYPE_CHECKING:
    __all__ = sorted(_HOME)

    def __getattr__(name):
        if name == "spark":
            return _importlib.import_module("polrisk.spark")
        if name not in _HOME:
            raise AttributeError(f"module 'polrisk' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"polrisk.{_HOME[name]}"), name)
        return globals()[name]

    def __dir__():
        return [*__all__, "__version__"]
