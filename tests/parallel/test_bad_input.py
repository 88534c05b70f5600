"""Bad input and solvers that fail end the job with one message, on any number of ranks."""

import pytest
from cases import CPU_COOLING, slab, write_config
from launching import run_goalbayes

import goalbayes

FAULTS = {
    "unknown key": ("  cells: 36", "  cells: 36\n  celss: 3", "celss", "celss"),
    "missing material": ("  silicone: {cond", "  # {cond", "materials:", "'silicone'"),
    "negative value": ("noise_std: 0.5", "noise_std: -0.5", "noise_std", "sensors.noise_std"),
    "sensor outside": ("0.032, 6]", "0.04, 6]", "grid:", "outside the mesh"),
}


@pytest.mark.parametrize(("fault", "ranks"), list(zip(FAULTS, [3, 2, 1, 3], strict=True)))
def test_a_bad_config_names_its_key_and_line(fault, ranks, tmp_path):
    right, wrong, on_the_line, words = FAULTS[fault]
    text = CPU_COOLING.read_text().replace(right, wrong)
    (tmp_path / "bad.yaml").write_text(text)
    line = next(n for n, content in enumerate(text.splitlines(), 1) if on_the_line in content)
    said = run_goalbayes("run", "bad.yaml", ranks=ranks, status=2, cwd=tmp_path).stderr
    assert said.count("error:") == 1
    assert words in said
    assert f"bad.yaml:{line}" in said or f"bad.yaml, line {line}" in said
    assert "Traceback" not in said
    assert not (tmp_path / "results" / "bad").exists()


@pytest.mark.parametrize(
    ("options", "ranks"),
    [
        (
            "-goalbayes_heat_ksp_type cg -goalbayes_heat_pc_type none -goalbayes_heat_ksp_max_it 2",
            2,
        ),
        (
            "-goalbayes_heat_ksp_type cg -goalbayes_heat_pc_type jacobi "
            "-goalbayes_heat_ksp_atol 1e-3",
            1,
        ),
        ("-goalbayes_prior_pc_type nonsense", 2),
        ("-goalbayes_pencil_eps_type power -goalbayes_pencil_eps_max_it 1", 1),
    ],
)
def test_a_solver_that_does_not_converge_gives_no_result(options, ranks, tmp_path):
    config = write_config(tmp_path / "slab.json", slab())
    said = run_goalbayes(
        "run",
        config,
        "--out",
        tmp_path / "out",
        ranks=ranks,
        status=1,
        env={"PETSC_OPTIONS": options},
    ).stderr
    assert said.count("error:") == 1
    assert options[: options.index("_", 12)] in said
    assert "Traceback" not in said
    assert not (tmp_path / "out" / "summary.json").exists()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["mesh.refine=1000"], "GB of memory"),
        (["solver.memory_gb=0.1"], "GB of memory"),
        (["sensors.grid={x: [0.002, 0.018, 300], y: [0.007, 0.032, 300]}"], "sensors"),
        (["time.step=1e-12"], "steps"),
        (["solver.group_size=2"], "does not divide"),
    ],
)
def test_what_cannot_fit_is_refused_before_the_work(overrides, words):
    with pytest.raises(goalbayes.InputError, match=words):
        goalbayes.run(CPU_COOLING, write=False, overrides=overrides)


def test_help_is_printed_once():
    assert run_goalbayes("run", "--help", ranks=2).stdout.count("Usage:") == 1
