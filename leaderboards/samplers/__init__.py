"""The published ranking of Optuna's samplers on the tuning problems, and the picture and page of any comparison."""

from leaderboards.samplers.charts import figure, report
from leaderboards.samplers.records import published

__all__ = ["figure", "published", "report"]
