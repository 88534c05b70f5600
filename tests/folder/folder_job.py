"""Jobs that the tests start, kill and starve. Usage: folder_job.py ACTION FOLDER [ARGUMENT...]."""

import errno
import fcntl
import itertools
import json
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

from goalbayes.errors import GoalbayesError
from goalbayes.io.folder import ResultFolder


def publish(path, command, marker, files, before_publish=lambda: None):
    with ResultFolder(path, command=command, names={n.split("/")[0] for n in files}) as folder:
        for name, text in files.items():
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(text)
        before_publish()
        folder.publish(marker)


def strike_at(step, fault):
    """Kill this process, or fill its disk, just before its `step`th call to the file system."""
    counter = itertools.count()

    def hook(event, arguments):
        watched = ("open", "os.rename", "os.mkdir")
        if fault == "kill":
            # Only a call that changes something makes a new state to die in.
            reads = event == "open" and not arguments[2] & os.O_CREAT
            in_vain = event == "os.mkdir" and os.path.isdir(arguments[0])
            changes = event in (*watched, "os.remove") and not reads and not in_vain
            if changes and next(counter) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        elif event in watched and next(counter) == step:
            raise OSError(errno.ENOSPC, "No space left on device")

    sys.addaudithook(hook)
    return counter


def strike_everywhere(template, fault, job):
    """Copy `template` to its siblings 0, 1, ..., strike a job in each, and print the statuses."""
    for step in itertools.count():
        path = shutil.copytree(template, Path(template).with_name(str(step)))
        if os.fork() == 0:
            status = 1
            try:
                counter = strike_at(step, fault)
                publish(path, *json.loads(job))
                status = 0 if next(counter) > step else 99
            except GoalbayesError:
                status = 2
            finally:
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.wait()[1])
        if status == 99:
            return
        print(status, flush=True)


def die_before_marker(path, job):
    def hook(event, arguments):
        if event == "os.rename" and Path(arguments[1]) == Path(path, "summary.json"):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    publish(path, *json.loads(job))


def hold(path, locks):
    def no_flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if locks == "none":
        fcntl.flock = no_flock
    with ResultFolder(path, command="run", names=["summary.json"]) as folder:
        (folder.checkpoints / "stage").write_text("half way")
        (folder.staging / "summary.json").write_text("first job")
        print("holding", flush=True)
        sys.stdin.readline()
        folder.publish()


def exceed_file_size(path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    publish(path, "run", "summary.json", {"summary.json": "new", "goal.csv": "x" * 100_000})


def enter_unprivileged(path):
    if os.getuid() == 0:  # root may write anywhere
        os.setuid(65534)
    with ResultFolder(path, command="run", names=["summary.json", "figures"]):
        print("entered")


if __name__ == "__main__":
    try:
        globals()[sys.argv[1]](*sys.argv[2:])
    except GoalbayesError as error:
        print(f"{type(error).__name__}: {error}")
