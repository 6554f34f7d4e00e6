"""Falconi et al.'s waste-to-energy grate, from the equations of sections 2.2-2.9."""

from fbc_envs.plants.incinerator.plant import Incinerator

__all__ = ["Incinerator"]
