from .margins import Margins
from .uncertainty import Uncertainty

__all__ = ["Margins", "Uncertainty"]
