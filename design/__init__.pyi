from .analysis.check import check
from .analysis.margins import margins
from .approximation import pade, tustin
from .bandwidth import Unreachable, for_bandwidth, suggest_period
from .design_file import load_controller, load_design
from .diophantine import CommonFactor, are_coprime, general_solution, solve_diophantine
from .following import Model
from .interchange import as_plant, to_models
from .max_bandwidth import fastest
from .pi import pi_rule
from .pid import PID
from .place import Place
from .result import ContinuousRST, Design
from .stabilising import stabiliser
from .sylvester import sylvester_matrix
from .youla import Youla

__all__ = [
    "PID",
    "CommonFactor",
    "ContinuousRST",
    "Design",
    "Model",
    "Place",
    "Unreachable",
    "Youla",
    "are_coprime",
    "as_plant",
    "check",
    "fastest",
    "for_bandwidth",
    "general_solution",
    "load_controller",
    "load_design",
    "margins",
    "pade",
    "pi_rule",
    "solve_diophantine",
    "stabiliser",
    "suggest_period",
    "sylvester_matrix",
    "to_models",
    "tustin",
]
