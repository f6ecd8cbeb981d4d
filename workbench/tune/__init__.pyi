from .procedure import tune
from .result import NotTuned, Tuned

__all__ = ["NotTuned", "Tuned", "tune"]
