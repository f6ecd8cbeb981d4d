from .axis import Axis
from .compiled.standalone import applied, reset, step
from .controller import Controller, Response, respond
from .loop import DeviceInfo, Loop
from .reference import Profile
from .run import Arming, Run, Sample, Summary

__all__ = [
    "Arming",
    "Axis",
    "Controller",
    "DeviceInfo",
    "Loop",
    "Profile",
    "Response",
    "Run",
    "Sample",
    "Summary",
    "applied",
    "reset",
    "respond",
    "step",
]
