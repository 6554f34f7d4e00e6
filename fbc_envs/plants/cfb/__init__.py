"""A reconstruction of Szentannai's 300 MWth circulating fluidized bed.

The paper describes a furnace of nine stirred cells but prints none of its equations. These are this project's own.
"""

from fbc_envs.plants.cfb.parameters import CfbParameters
from fbc_envs.plants.cfb.plant import Cfb

__all__ = ["Cfb", "CfbParameters"]
