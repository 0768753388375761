"""Public data sets that come with the package, and a simulator."""

from .core.naming import publish
from .data.datasets.bundled import load_conspiracist_beliefs, load_harman24, load_holzinger_swineford, load_icar
from .data.datasets.simulated import make_bifactor

__all__ = ["load_conspiracist_beliefs", "load_harman24", "load_holzinger_swineford", "load_icar", "make_bifactor"]

publish(__name__)
