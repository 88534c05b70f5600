"""The config: its schema, loading, overrides and writing."""

from goalbayes.config.physics import (
    Boundary,
    Box,
    Convection,
    FileMesh,
    Layer,
    LayeredMesh,
    Material,
    Time,
)
from goalbayes.config.question import Goal, Grid, Prior, Sensors, Solver
from goalbayes.config.schema import Config
from goalbayes.config.tables import Data, FileSeries, InlineSeries, Synthetic, TableKeys, TimeValue

__all__ = [
    "Boundary",
    "Box",
    "Config",
    "Convection",
    "Data",
    "FileMesh",
    "FileSeries",
    "Goal",
    "Grid",
    "InlineSeries",
    "Layer",
    "LayeredMesh",
    "Material",
    "Prior",
    "Sensors",
    "Solver",
    "Synthetic",
    "TableKeys",
    "Time",
    "TimeValue",
]
