from . import invariants, strategies
from .deployment import Deployment, deploy
from .designs.additive import Additive
from .designs.baselines import Baseline, identity
from .designs.causal import Causal
from .designs.problem import Design, Problem, Promise, make_problem
from .engine import Trials, simulate
from .errors import InputError
from .information import mutual_information
from .live import LiveMapping
from .mapping import Channel, Mapping
from .mapping_file import load_mapping, save_mapping
from .observer import kalman_gain, observer_sensitivity
from .plant import Plant, make_plant
from .quantizer import Axis, Quantizer, make_axis
from .releasing import Released, release_log
from .results import Results, read_results
from .system import System
from .window_law import WindowLaw, integrate_window

__all__ = [
    "Additive",
    "Axis",
    "Baseline",
    "Causal",
    "Channel",
    "Deployment",
    "Design",
    "InputError",
    "LiveMapping",
    "Mapping",
    "Plant",
    "Problem",
    "Promise",
    "Quantizer",
    "Released",
    "Results",
    "System",
    "Trials",
    "WindowLaw",
    "deploy",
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
    "read_results",
    "release_log",
    "save_mapping",
    "simulate",
    "strategies",
]
