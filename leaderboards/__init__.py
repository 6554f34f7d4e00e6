"""Campaigns, statistics, and the committed results."""

from leaderboards.records import ResultRecord, read_records
from leaderboards.statistics import compare

__all__ = ["ResultRecord", "compare", "read_records"]
