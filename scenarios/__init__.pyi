from .checking import Checked, check
from .documents import CatalogueEntry, list_catalogue
from .inverse import least_distortion
from .runner import design, run
from .scenario import Scenario, load
from .starter import new
from .table_attack import attack

__all__ = [
    "CatalogueEntry",
    "Checked",
    "Scenario",
    "attack",
    "check",
    "design",
    "least_distortion",
    "list_catalogue",
    "load",
    "new",
    "run",
]
