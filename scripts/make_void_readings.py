"""Write configs/void_readings.csv: the CPU of configs/void.yaml with a void, on a finer mesh."""

from pathlib import Path

import numpy as np

from goalbayes.case.fields.problem import FieldProblem
from goalbayes.case.loading import load_case
from goalbayes.config import load_config
from goalbayes.io.tables import write_table
from goalbayes.stack import world

CONFIGS = Path(__file__).parents[1] / "configs"
VOID = 0.012, 0.015  # m
IN_VOID, IN_PASTE = 0.4, 4.0  # W/m/K

config = load_config(CONFIGS / "void.yaml", ["mesh.refine=4", "data=null"]).config
case = load_case(config, world(), need_readings=False)
problem = FieldProblem(case)
(paste,) = problem.unknowns
x = paste.reported.coordinates[:, 0]
conductivity = np.where((VOID[0] <= x) & (x <= VOID[1]), IN_VOID, IN_PASTE)
sensors = case.inputs.sensors
clean = problem(np.log(conductivity) - paste.level)[0]
readings = np.random.default_rng(0).normal(clean, sensors.noise).round(2)
write_table(CONFIGS / "void_readings.csv", dict(zip(sensors.names, readings[:, None], strict=True)))
