from .documents import CatalogueEntry, list_catalogue
from .runner import design, run
from .scenario import Scenario, load

__all__ = ["CatalogueEntry", "Scenario", "design", "list_catalogue", "load", "run"]
