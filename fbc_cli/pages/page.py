"""Moved to `leaderboards.report.page`."""

from leaderboards.report.page import PALETTE, THEME, Section, label, write_page

__all__ = ["PALETTE", "THEME", "Section", "label", "write_page"]
