from .commands.attack import attack
from .commands.check import Checked, check
from .commands.kinds import list_kinds
from .commands.least_distortion import least_distortion
from .commands.new import new
from .commands.run import design, run
from .spec.documents import CatalogueEntry, list_catalogue
from .study.loading import load
from .study.scenario import Scenario

__all__ = [
    "CatalogueEntry",
    "Checked",
    "Scenario",
    "attack",
    "check",
    "design",
    "least_distortion",
    "list_catalogue",
    "list_kinds",
    "load",
    "new",
    "run",
]
