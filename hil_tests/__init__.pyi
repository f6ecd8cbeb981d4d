from .dynamics import PlantModel
from .in_process import simulate

__all__ = ["PlantModel", "simulate"]
