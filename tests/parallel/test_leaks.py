import json
from pathlib import Path

from launching import run_python


def test_many_solves_leave_memory_and_communicators_flat():
    done = run_python("-m", "mpi4py", Path(__file__).with_name("repeating_job.py"), 40, ranks=2)
    for (memory, communicators), (later_memory, later_communicators) in json.loads(done.stdout):
        assert later_memory < memory + 2
        assert later_communicators >= communicators - 4
