"""Moved to `leaderboards.report`."""

from leaderboards.report.episode import trajectories

__all__ = ["trajectories"]
