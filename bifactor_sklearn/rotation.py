"""Factor rotation from many starts, with every local minimum reported."""

from .core.naming import publish
from .estimation.rotation.criteria import (
    Bifactor,
    BiGeomin,
    BiQuartimin,
    CrawfordFerguson,
    Criterion,
    Entropy,
    Geomin,
    Quartimin,
    Target,
)
from .estimation.rotation.rotator import rotate
from .estimation.rotation.solutions import RotationResult, Solution

__all__ = [
    "BiGeomin",
    "BiQuartimin",
    "Bifactor",
    "CrawfordFerguson",
    "Criterion",
    "Entropy",
    "Geomin",
    "Quartimin",
    "RotationResult",
    "Solution",
    "Target",
    "rotate",
]

publish(__name__)
