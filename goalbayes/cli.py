"""The `goalbayes` command. Each command imports what it needs, so that all start quickly."""

import io
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import goalbayes
from goalbayes import launch, stack, terminal
from goalbayes.defaults import CHECKPOINT_EVERY
from goalbayes.errors import GoalbayesError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", readable=False)]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The result folder. [default: results/<config name>]", readable=False
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY.PATH=VALUE", help="Override a config value, in YAML. May repeat."
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress, only warnings.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue from a checkpoint, if there is one.")
]
Every = Annotated[
    float, typer.Option(metavar="SECONDS", min=0, help="The time between checkpoints.")
]


def _perform(quiet: bool, work: Callable[[], None]) -> None:
    launch.set_up_logging(quiet)
    raise typer.Exit(launch.guarded(work))


def _version(asked: bool) -> None:
    if asked:
        _perform(False, lambda: launch.show(stack.describe()))


@app.callback()
def _goalbayes(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_version, is_eager=True, help="Show the stack in use."),
    ] = False,
) -> None:
    """From noisy sensor readings: what is known about the part you care about, and how surely."""


@app.command()
def run(
    config: Config,
    out: Out = None,
    overrides: Set = None,
    resume: Resume = False,
    checkpoint_every: Every = CHECKPOINT_EVERY,
    quiet: Quiet = False,
) -> None:
    """The whole inference, with a report."""

    def work() -> None:
        result = goalbayes.run(
            config, out, overrides=overrides or (), resume=resume, checkpoint_every=checkpoint_every
        )
        terminal.show_posterior(result.summary, Path(result.folder or "", "report.html"), result)

    _perform(quiet, work)


@app.command()
def build(
    config: Config,
    out: Out = None,
    overrides: Set = None,
    resume: Resume = False,
    checkpoint_every: Every = CHECKPOINT_EVERY,
    quiet: Quiet = False,
) -> None:
    """The offline stage: save a model for `infer`. Needs no readings."""

    def work() -> None:
        summary = goalbayes.build(
            config, out, overrides=overrides or (), resume=resume, checkpoint_every=checkpoint_every
        )
        terminal.show_posterior(summary, _folder(config, out) / "model.npz")

    _perform(quiet, work)


@app.command()
def infer(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model.npz.", readable=False)],
    readings: Annotated[
        list[Path],
        typer.Argument(metavar="READINGS...", help="Tables of readings.", readable=False),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="The result folder; several files get one each in it.",
            readable=False,
        ),
    ] = Path("results/inferred"),
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="data.KEY=VALUE", help="How to read the tables. May repeat."),
    ] = None,
    report: Annotated[
        bool, typer.Option(help="Write report.html, which takes most of the time.")
    ] = True,
    quiet: Quiet = False,
) -> None:
    """The online stage: new readings through a saved model. Needs no FEniCSx, PETSc or MPI."""

    def work() -> None:
        from goalbayes.commands.infer import infer_files

        failures = []
        for file, outcome in infer_files(model, readings, out, overrides or (), report=report):
            if isinstance(outcome, GoalbayesError):
                failures.append(outcome)
            else:
                source = file if len(readings) > 1 else None
                terminal.show_posterior(
                    outcome.summary, Path(outcome.folder or ""), outcome, source
                )
        if failures:
            raise _joint_error(failures, len(readings))

    launch.work_without_mpi()
    _perform(quiet, work)


@app.command()
def track(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model.npz.", readable=False)],
    readings: Annotated[
        Path,
        typer.Argument(
            metavar="READINGS", help="A table of readings, or - for standard input.", readable=False
        ),
    ],
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Wait for more rows, also after a rotation.")
    ] = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Keep the state here, and continue from it.", readable=False
        ),
    ] = None,
    ahead: Annotated[
        list[float] | None,
        typer.Option(metavar="SECONDS", help="Also forecast so far ahead. May repeat."),
    ] = None,
    chance: Annotated[
        bool, typer.Option("--chance", help="Also give the chance of exceeding each threshold.")
    ] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="data.KEY=VALUE", help="How to read the table. May repeat."),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """A virtual sensor: estimates as the rows arrive. Needs no FEniCSx, PETSc or MPI."""

    def work() -> None:
        from goalbayes.commands.track import track

        track(
            model,
            readings,
            follow=follow,
            state=state,
            ahead=ahead or (),
            chance=chance,
            overrides=overrides or (),
        )

    launch.work_without_mpi()
    if launch.is_first():
        _perform(quiet, work)


def _joint_error(failures: list[GoalbayesError], files: int) -> GoalbayesError:
    kind = InputError if all(isinstance(f, InputError) for f in failures) else GoalbayesError
    tally = [f"{len(failures)} of {files} files gave no result:"] if files > 1 else []
    return kind("\n".join([*tally, *map(str, failures)]))


@app.command()
def simulate(config: Config, out: Out = None, overrides: Set = None, quiet: Quiet = False) -> None:
    """The forward model from the prior mean, with no noise."""

    def work() -> None:
        simulation = goalbayes.simulate(config, out, overrides=overrides or ())
        terminal.show_simulation(
            simulation.times, simulation.readings, simulation.goals, _folder(config, out)
        )

    _perform(quiet, work)


@app.command()
def study(config: Config, out: Out = None, overrides: Set = None, quiet: Quiet = False) -> None:
    """Compare the optimal update with the naive one, as the paper does."""

    def work() -> None:
        document = goalbayes.study(config, out, overrides=overrides or ())
        terminal.show_study(document, _folder(config, out) / "report.html")

    _perform(quiet, work)


@app.command()
def converge(config: Config, out: Out = None, overrides: Set = None, quiet: Quiet = False) -> None:
    """Solve again with half the cell size and half the step, and compare."""

    def work() -> None:
        document = goalbayes.converge(config, out, overrides=overrides or ())
        terminal.show_convergence(document, _folder(config, out) / "converge.json")

    _perform(quiet, work)


@app.command()
def place(
    config: Config,
    count: Annotated[
        int, typer.Option(metavar="K", help="How many sensors, the fixed ones included.")
    ],
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A sensor that is installed already. May repeat."),
    ] = None,
    goal: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The goal or uncertain value to learn about. Default: the first."
        ),
    ] = None,
    out: Out = None,
    overrides: Set = None,
    quiet: Quiet = False,
) -> None:
    """Choose the K sensors that tell most about the goal."""

    def work() -> None:
        document = goalbayes.place(
            config, count, out, fixed=fixed or (), goal=goal, overrides=overrides or ()
        )
        terminal.show_placement(document, _folder(config, out) / "sensors.csv")

    _perform(quiet, work)


@app.command()
def fit(
    config: Config,
    hold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Keep a scale as it is: noise_std, std or core1.std, say, or drift for both of "
            "its scales. May repeat.",
        ),
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also fit offset_std, which is otherwise held."),
    ] = None,
    out: Out = None,
    overrides: Set = None,
    quiet: Quiet = False,
) -> None:
    """Estimate the scales of the noise, the prior, the uncertain inputs and the drift."""

    def work() -> None:
        document = goalbayes.fit(
            config, out, hold=hold or (), free=free or (), overrides=overrides or ()
        )
        terminal.show_fit(document, _folder(config, out) / "config.yaml")

    _perform(quiet, work)


@app.command()
def check(config: Config, out: Out = None, overrides: Set = None, quiet: Quiet = False) -> None:
    """Validate a config against its mesh and files, and draw the set-up."""

    def work() -> None:
        found = goalbayes.check(config, out, overrides=overrides or ())
        terminal.show_check(found, _folder(config, out) / "setup.png")

    _perform(quiet, work)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """Write a starter config that runs as it is."""

    def work() -> None:
        from goalbayes.commands.starter import write_starter

        terminal.show_starter(write_starter(folder))

    if launch.is_first():
        _perform(False, work)


def _file(help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=help_text, readable=False)


@app.command()
def import_hotspot(
    config: Annotated[Path, _file("HotSpot's settings.", "-c")],
    trace: Annotated[Path, _file("The power of each block.", "-p")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.", readable=False)],
    floor_plan: Annotated[Path | None, _file("The floor plan of a single die.", "-f")] = None,
    stack: Annotated[Path | None, _file("The layers of a stack, in place of -f.", "--lcf")] = None,
    materials: Annotated[Path | None, _file("The materials that these name.")] = None,
    steady: Annotated[bool, typer.Option("--steady", help="Take each block's mean power.")] = False,
) -> None:
    """Write a config for the chip that HotSpot's files describe."""

    def work() -> None:
        from goalbayes.commands.import_hotspot import import_hotspot

        path = import_hotspot(
            config,
            trace,
            out,
            floor_plan=floor_plan,
            stack=stack,
            materials=materials,
            steady=steady,
        )
        terminal.show_starter(path, "simulate")

    launch.work_without_mpi()
    if launch.is_first():
        _perform(False, work)


def _folder(config: Path, out: Path | None) -> Path:
    return out or Path("results", config.stem)


def main() -> None:
    launch.prepare_process()
    if not launch.is_first():
        # Help and usage errors come before MPI is loaded, and should be printed once.
        try:
            with redirect_stdout(io.StringIO()):
                sys.exit(app(prog_name="goalbayes", standalone_mode=False))
        except typer.TyperException as error:
            sys.exit(error.exit_code)
    app(prog_name="goalbayes")
