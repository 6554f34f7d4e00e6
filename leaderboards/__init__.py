"""Campaigns, statistics, and the committed results."""

from leaderboards.scoring.records import ResultRecord, read_records
from leaderboards.scoring.statistics import compare

__all__ = ["ResultRecord", "compare", "read_records"]
