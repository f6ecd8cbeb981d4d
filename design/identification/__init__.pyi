from .estimation import identify, identify_log
from .model import Identified

__all__ = ["Identified", "identify", "identify_log"]
