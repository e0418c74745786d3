from .checking import Checked, check
from .documents import CatalogueEntry, list_catalogue
from .inverse import least_distortion
from .runner import design, run
from .scenario import Scenario, load
from .starter import new

__all__ = [
    "CatalogueEntry",
    "Checked",
    "Scenario",
    "check",
    "design",
    "least_distortion",
    "list_catalogue",
    "load",
    "new",
    "run",
]
