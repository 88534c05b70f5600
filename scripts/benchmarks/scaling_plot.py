"""Time and memory against the number of unknowns."""

from matplotlib.figure import Figure


def draw_scaling(path, ours, peer):
    """`ours` are measured builds, and `peer` maps a number of unknowns to hIPPYlib's time."""
    sizes = [run.summary["sizes"]["parameters"] for run in ours]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    seconds, memory = figure.subplots(1, 2)
    if peer:
        seconds.loglog(list(peer), list(peer.values()), "s-", color="C3", label="hIPPYlib, solve")
    seconds.loglog(sizes, [run.whole for run in ours], "^-", color="C2", label="whole build")
    seconds.loglog(sizes, [run.solve for run in ours], "o-", color="C0", label="solve")
    memory.loglog(sizes, [run.memory for run in ours], "^-", color="C2", label="whole build")
    ends = (seconds, ours[-1].solve, "Time (s)"), (memory, ours[-1].memory, "Peak memory (GB)")
    for axes, last, label in ends:
        line = [last * size / sizes[-1] for size in sizes]
        axes.loglog(sizes, line, ":", color="grey", label="proportional")
        axes.set(xlabel="Unknowns", ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
