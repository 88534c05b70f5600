"""⟨A x, y⟩ = ⟨x, Aᵀ y⟩ for every operator, through its PETSc shell matrix."""

import pytest
from cases import slab
from launching import run_python
from mpi4py import MPI

from goalbayes.case.loading import load_case
from goalbayes.config import load_config
from goalbayes.linalg.operators.shells import as_shell, wrap_petsc

FIXED = [{"where": "cpu.left", "temperature": 300.0}, *slab()["boundaries"]]
CONFIGS = {
    "region": slab(boundaries=FIXED, time={"step": 0.007, "end": 0.05, "observe_every": 0.005}),
    "later average": slab(boundaries=FIXED, goal={"mean_of": ["cpu", "sink"], "time": 0.033}),
    "points": slab(
        goal={"points": {"a": [0.005, 0.004], "b": [0.0, 0.001]}},
        time={"step": 0.01, "end": 0.05, "scheme": "backward-euler"},
        solver={"linear_solver": "mumps"},
    ),
}


def check_adjoints(config, comm):
    case = load_case(load_config(config, []).config, comm, need_readings=False)
    problem = case.problem(case.inputs.sensors.noise)
    whitened, projector = problem.whitened_forward, case.goal_row_space().projector()
    operators = {
        "sensors": case.sensors,
        "G": problem.forward,
        "S": problem.prior_sqrt,
        "inverse of S": case.prior_sqrt.inverse(),
        "O": problem.goal,
        "whitened G": whitened,
        "projector": projector,
        "A": whitened @ projector @ whitened.T,
        "B - I": whitened @ whitened.T,
    }
    for name, operator in operators.items():
        shell = wrap_petsc(as_shell(operator, comm))
        x, y = shell.columns.normal(1, 1), shell.rows.normal(1, 2)
        image = shell(x)
        gap = shell.rows.inner(image, y) - shell.columns.inner(x, shell.T(y))
        assert abs(gap) < 1e-10 * shell.rows.norm(image) * shell.rows.norm(y), name

    x, layout = projector.columns.normal(2, 3), projector.columns
    projected, goal = projector(x), problem.goal @ problem.prior_sqrt
    assert layout.norm(projector(projected) - projected) < 1e-10 * layout.norm(x)
    assert goal.rows.norm(goal(projected - x)) < 1e-10 * goal.rows.norm(goal(x))


@pytest.mark.parametrize("name", CONFIGS)
def test_on_one_rank(name):
    check_adjoints(CONFIGS[name], MPI.COMM_SELF)


def test_under_mpirun():
    assert "checked" in run_python("-m", "mpi4py", __file__, ranks=2).stdout


if __name__ == "__main__":
    for each in CONFIGS.values():
        check_adjoints(each, MPI.COMM_WORLD)
    print("checked")
