"""The memory that writing fields takes on each rank, beside that of gathering the mesh.

    python scripts/benchmarks/field_output.py [--refine 4] [--ranks 1 2 4]

It writes one field on the finned sink. The figures are peaks of what Python and NumPy allocate on
top of the mesh, as tracemalloc counts them; HDF5's own buffers are not in them.
"""

import argparse
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

MESH = Path(__file__).parents[2] / "meshes" / "finned_sink.msh"


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most that `work` allocates at one time."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def measure(refine: int, folder: Path) -> None:
    """Print one row of the table. Runs on every rank."""
    import h5py  # noqa: F401  (so that importing it is not counted)
    from mpi4py import MPI

    from goalbayes.heat.mesh import file_domain
    from goalbayes.heat.output.xdmf import write_fields

    comm = MPI.COMM_WORLD
    domain = file_domain(comm, MESH, refine=refine)
    fields = {"x": domain.coordinates[:, 0]}
    writing = comm.gather(peak_megabytes(lambda: write_fields(folder / "f.xdmf", domain, fields)))
    gathering = peak_megabytes(domain.gather)
    if writing is not None:
        others = f"{max(writing[1:]):.0f}" if comm.size > 1 else "-"
        row = [comm.size, f"{domain.node_count:,}", f"{writing[0]:.0f}", others, f"{gathering:.0f}"]
        print("|", " | ".join(map(str, row)), "|")


def main() -> None:
    """Start a job for each number of ranks, or be one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refine", type=int, default=4)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4])
    parser.add_argument("--measure-in", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure_in:
        measure(options.refine, options.measure_in)
        return
    print(
        "| Ranks | Nodes | Writing, rank 0 (MB) | Writing, others (MB) | Gathering, rank 0 (MB) |"
    )
    print("| --- | --- | --- | --- | --- |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        job = [sys.executable, __file__, f"--refine={options.refine}", f"--measure-in={folder}"]
        for ranks in options.ranks:
            subprocess.run(["mpirun", "-n", str(ranks), *job], check=True)


if __name__ == "__main__":
    main()
