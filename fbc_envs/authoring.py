"""What a plant or a task outside this package is written with."""

from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.plants.plant import Input, Plant
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import actuate, movement_cost, read_sensor, start_actuator
from fbc_envs.runtime.draws import normal, uniform
from fbc_envs.runtime.signals import Panel, Signal, Signals
from fbc_envs.task import Kernels, Outcome, Task

__all__ = [
    "Input",
    "Kernels",
    "Outcome",
    "Panel",
    "Parameters",
    "Plant",
    "Signal",
    "Signals",
    "Task",
    "actuate",
    "kernel",
    "movement_cost",
    "normal",
    "parameter",
    "read_sensor",
    "start_actuator",
    "uniform",
]
