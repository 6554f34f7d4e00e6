"""Reads a plant log as a logger, a historian or a spreadsheet saved it."""

from fbc_logs.reading.log import Log, Signal, read_log
from fbc_logs.reading.options import LogOptions

__all__ = ["Log", "LogOptions", "Signal", "read_log"]
