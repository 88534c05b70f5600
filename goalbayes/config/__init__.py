"""The config: its schema, loading, overrides and writing."""

from goalbayes.config.inference import Goal, Prior, Solver
from goalbayes.config.loading import LoadedConfig, load_config, load_table_keys
from goalbayes.config.mesh import FileMesh, Layer, LayeredMesh
from goalbayes.config.physics import (
    Boundary,
    Box,
    Contact,
    Convection,
    Heater,
    Material,
    Time,
)
from goalbayes.config.schema import Config
from goalbayes.config.sensors import Grid, Sensors
from goalbayes.config.tables import (
    Data,
    FileSeries,
    InlineSeries,
    Synthetic,
    TableKeys,
    TimeValue,
    UncertainProperty,
)
from goalbayes.config.uncertain import UncertainInput
from goalbayes.config.writing import dump_config, json_schema, starter_config

__all__ = [
    "Boundary",
    "Box",
    "Config",
    "Contact",
    "Convection",
    "Data",
    "FileMesh",
    "FileSeries",
    "Goal",
    "Grid",
    "Heater",
    "InlineSeries",
    "Layer",
    "LayeredMesh",
    "LoadedConfig",
    "Material",
    "Prior",
    "Sensors",
    "Solver",
    "Synthetic",
    "TableKeys",
    "Time",
    "TimeValue",
    "UncertainInput",
    "UncertainProperty",
    "dump_config",
    "json_schema",
    "load_config",
    "load_table_keys",
    "starter_config",
]
