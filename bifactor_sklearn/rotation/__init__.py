"""Factor rotation from many starts, with every local minimum reported."""

from .criteria import Bifactor, BiGeomin, BiQuartimin, CrawfordFerguson, Criterion, Entropy, Geomin, Quartimin, Target
from .rotator import rotate
from .solutions import RotationResult, Solution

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

# Pickles name a class by its module, so the public one is recorded and the files behind it are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
