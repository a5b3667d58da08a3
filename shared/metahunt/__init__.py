"""Predict an outcome or a treatment effect at a new site from what other sites found."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metahunt.errors import MetaHuntError, MetaHuntWarning

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.method.estimator import MetaHunt
    from metahunt.method.evaluation.refitted import Evaluation
    from metahunt.method.functionals import Contrast, SubgroupMean, ValueAt
    from metahunt.method.intervals.conformal import Interval
    from metahunt.method.summary.overall import Summary
    from metahunt.report.figures.gallery import Figures
    from metahunt.tables.inputs.population import population_weights
    from metahunt.target.model import TargetModel

__all__ = [
    "Client",
    "Contrast",
    "Evaluation",
    "Figures",
    "Interval",
    "MetaHunt",
    "MetaHuntError",
    "MetaHuntWarning",
    "SubgroupMean",
    "Summary",
    "TargetModel",
    "ValueAt",
    "population_weights",
]
__version__ = "0.3.0"

# Loaded on first use, so that the command line starts without NumPy and scikit-learn.
_HOMES = {
    "Client": "metahunt.client",
    "Contrast": "metahunt.method.functionals",
    "Evaluation": "metahunt.method.evaluation.refitted",
    "Figures": "metahunt.report.figures.gallery",
    "Interval": "metahunt.method.intervals.conformal",
    "MetaHunt": "metahunt.method.estimator",
    "SubgroupMean": "metahunt.method.functionals",
    "Summary": "metahunt.method.summary.overall",
    "TargetModel": "metahunt.target.model",
    "ValueAt": "metahunt.method.functionals",
    "population_weights": "metahunt.tables.inputs.population",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'metahunt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
