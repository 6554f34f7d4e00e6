"""Rank your methods beside the shipped ones, compare results, and read the published records."""

from leaderboards.benchmark import Benchmark, bench
from leaderboards.scoring.records import ResultRecord, read_records
from leaderboards.scoring.statistics import compare

__all__ = ["Benchmark", "ResultRecord", "bench", "compare", "read_records"]
