from .compiled.standalone import applied, step
from .controller import Controller, Response, respond
from .loop import Loop
from .reference import Profile
from .run import Run, Sample, Summary

__all__ = [
    "Controller",
    "Loop",
    "Profile",
    "Response",
    "Run",
    "Sample",
    "Summary",
    "applied",
    "respond",
    "step",
]
