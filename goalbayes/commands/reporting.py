"""The name by which the commands write a report."""

from goalbayes.report import write_report as write_goals_report

__all__ = ["write_goals_report"]
