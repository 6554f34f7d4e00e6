"""Falconi et al.'s printed linear model of a waste-to-energy grate (section 4.3), in deviations."""

from dataclasses import dataclass

import numpy as np

from fbc_envs.plants.parameters import Parameters, parameter
from fbc_envs.plants.plant import Input, Plant, finite_inputs
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Signal, Signals


def _pole(value: float, entry: str) -> float:
    return parameter(value, "1/s", "paper", entry, at_least=-100, at_most=-1e-6)


def _gain(value: float, unit: str, entry: str) -> float:
    return parameter(value, unit, "paper", entry, other_than=0, above=-1e4, below=1e4)


@dataclass(frozen=True)
class PrintedMatrices(Parameters):
    h1_pole: float = _pole(-8.3333e-4, "A₁₁")
    h2_pole: float = _pole(-0.0042, "A₂₂")
    arch_pole: float = _pole(-0.4179, "A₃₃")
    feed_to_h1: float = _gain(5.33e-5, "m/kg", "B₁₁")
    primary_air_to_h2: float = _gain(-4.7336e-6, "m/Nm³", "B₂₂")
    primary_air_to_arch: float = parameter(26.3468, "K/Nm³", "paper", "B₃₂", above=-1e4, below=1e4)
    hp_air_to_arch: float = _gain(-32.2946, "K/Nm³", "B₃₃")
    steam_slope: float = _gain(0.1136, "t/(h K)", "C₃₃")


@finite_inputs
class IncineratorLinear(Plant[PrintedMatrices]):
    name = "incinerator-linear"
    title = "waste-to-energy grate, the printed linear model"
    source = "Falconi et al."
    period = 2.0
    seconds = 7200.0
    nominal = PrintedMatrices()
    inputs = (
        Input("feed", "kg/s", 0.0, -1e3, 1e3),
        Input("primary_air", "Nm³/s", 0.0, -1e3, 1e3),
        Input("hp_air", "Nm³/s", 0.0, -1e3, 1e3),
    )
    states = Signals(Signal("h1", "m"), Signal("h2", "m"), Signal("arch_temperature", "K"))
    outputs = Signals(Signal("h1", "m"), Signal("h2", "m"), Signal("steam", "t/h"))

    def matrices(self) -> tuple[Array, Array, Array]:
        """A, B and C. The first and the last are diagonal."""
        printed = self.parameters
        b = [
            [printed.feed_to_h1, 0.0, 0.0],
            [0.0, printed.primary_air_to_h2, 0.0],
            [0.0, printed.primary_air_to_arch, printed.hp_air_to_arch],
        ]
        a = np.diag([printed.h1_pole, printed.h2_pole, printed.arch_pole])
        return a, np.array(b), np.diag([1.0, 1.0, printed.steam_slope])

    def rest(self, inputs: Array) -> Array:
        a, b, _ = self.matrices()
        return 0.0 - b @ inputs / a.diagonal()

    def rates(self, state: Array, inputs: Array) -> Array:
        a, b, _ = self.matrices()
        return a @ state + b @ inputs

    def measure(self, state: Array, inputs: Array) -> Array:
        _, _, c = self.matrices()
        return c @ state

    def respond(self, before: Array, after: Array, period: float, steps: int) -> Array:
        a, _, c = self.matrices()
        start, end = self.rest(before), self.rest(after)
        covered = -np.expm1(np.outer(period * np.arange(steps + 1), a.diagonal()))
        return (start + covered * (end - start)) @ c.T
