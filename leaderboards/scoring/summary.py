"""Moved to `leaderboards.report`."""

from leaderboards.report.markdown import leaderboard_text
from leaderboards.report.sentences import NOT_COMPARABLE
from leaderboards.report.tables import VERDICT_LEGEND, bare, verdict_table

__all__ = ["NOT_COMPARABLE", "VERDICT_LEGEND", "bare", "leaderboard_text", "verdict_table"]
