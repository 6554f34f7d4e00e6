"""Campaigns, statistics, committed results and the HTML report."""
