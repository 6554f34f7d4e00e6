"""Reads a plant log as a logger, a historian or a spreadsheet saved it."""

from tuning.logs.options import LogOptions
from tuning.logs.reading import Log, Signal, read_log

__all__ = ["Log", "LogOptions", "Signal", "read_log"]
