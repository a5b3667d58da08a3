"""Predict an outcome or a treatment effect at a new site from what other sites found."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metahunt.errors import MetaHuntError, MetaHuntWarning

if TYPE_CHECKING:
    from metahunt.client import Client
    from metahunt.figures.gallery import Figures
    from metahunt.method.estimator import MetaHunt
    from metahunt.method.evaluation import Evaluation
    from metahunt.method.functionals import Contrast, SubgroupMean, ValueAt
    from metahunt.method.intervals import Interval
    from metahunt.tables.population import population_weights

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
    "ValueAt",
    "population_weights",
]
__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without NumPy and scikit-learn.
_HOMES = {
    "Client": "metahunt.client",
    "Contrast": "metahunt.method.functionals",
    "Evaluation": "metahunt.method.evaluation",
    "Figures": "metahunt.figures.gallery",
    "Interval": "metahunt.method.intervals",
    "MetaHunt": "metahunt.method.estimator",
    "SubgroupMean": "metahunt.method.functionals",
    "ValueAt": "metahunt.method.functionals",
    "population_weights": "metahunt.tables.population",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'metahunt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
