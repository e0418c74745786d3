from . import invariants, strategies
from .designs.additive.designer import Additive
from .designs.at_budget import at_budget
from .designs.baselines import Baseline, identity
from .designs.blackout import Blackout
from .designs.causal.designer import Causal
from .designs.kind import Kind, option
from .designs.problem import Design, Problem, Promise, make_problem
from .designs.stream.designer import Stream
from .errors import InputError
from .export.header import Exported, export_mapping
from .laws.information import mutual_information
from .laws.window_law import WindowLaw, integrate_window
from .mappings.deployment import Deployment, deploy
from .mappings.live import LiveMapping
from .mappings.mapping import Channel, Mapping
from .mappings.mapping_file import load_mapping, save_mapping
from .mappings.mechanisms.mechanism import Mechanism
from .model.nonlinear.simulator import Simulator
from .model.observer import kalman_gain, observer_sensitivity
from .model.plant import Plant, make_plant
from .model.quantizer import Axis, Quantizer, make_axis
from .model.system import System
from .release.pipe import release_pipe
from .release.releasing import Released, release_log
from .results.reading import Results, read_results
from .simulation.engine import Trials, simulate

__all__ = [
    "Additive",
    "Axis",
    "Baseline",
    "Blackout",
    "Causal",
    "Channel",
    "Deployment",
    "Design",
    "Exported",
    "InputError",
    "Kind",
    "LiveMapping",
    "Mapping",
    "Mechanism",
    "Plant",
    "Problem",
    "Promise",
    "Quantizer",
    "Released",
    "Results",
    "Simulator",
    "Stream",
    "System",
    "Trials",
    "WindowLaw",
    "at_budget",
    "deploy",
    "export_mapping",
    "identity",
    "integrate_window",
    "invariants",
    "kalman_gain",
    "load_mapping",
    "make_axis",
    "make_plant",
    "make_problem",
    "mutual_information",
    "observer_sensitivity",
    "option",
    "read_results",
    "release_log",
    "release_pipe",
    "save_mapping",
    "simulate",
    "strategies",
]
