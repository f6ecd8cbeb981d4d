from .check import Check
from .disks import Disks
from .margins import Margins
from .robustness import Robustness
from .steps import StepFigures
from .uncertainty import Uncertainty

__all__ = ["Check", "Disks", "Margins", "Robustness", "StepFigures", "Uncertainty"]
