"""Figures and pages from plain arrays. matplotlib is loaded only when one is asked for."""

from goalbayes.report.content import (
    Boundary,
    Goal,
    Mesh,
    PlacementContent,
    Readings,
    RunContent,
    Sensors,
    Setup,
    StudyContent,
)

__all__ = [
    "Boundary",
    "Goal",
    "Mesh",
    "PlacementContent",
    "Readings",
    "RunContent",
    "Sensors",
    "Setup",
    "StudyContent",
]
