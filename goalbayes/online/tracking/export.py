"""A reduced model as plain state-space matrices, for SciPy, python-control and the like."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import InputError
from goalbayes.io.atomic import write_atomically
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, ReducedGoal
from goalbayes.online.tracking.tracked_model import Item, ItemEntries, chosen_items, entry_names


@dataclass(frozen=True, kw_only=True, repr=False)
class StateSpaceModel:
    """A system in discrete time, whose step n is the instant n × `dt`:

        x[n+1] = A x[n] + B u[n] + w[n],    u = inputs − input_offset,    w ~ N(0, Q)
        y[n]   = C x[n] + D u[n],           outputs = y + output_offset

    It is exact for inputs that are linear between the steps, and for the outputs from step 1 on.
    The first outputs are the sensors. Names hold no dots, which python-control does not allow.

    Attributes:
        A: (states, states).
        B: (states, inputs).
        C: (outputs, states).
        D: (outputs, inputs).
        dt: The step, in seconds.
        Q: (states, states); zero unless the unknowns are states.
        R: (sensors, sensors), the covariance of the readings' noise. It is infinite for a sensor
            with `noise_std: .inf`.
        used: (sensors,), which readings a filter takes in: not those with infinite noise, nor
            those under `validate`, which are only predicted. It is the user's part to leave out
            those after `validate_after`.
        x0: (states,), the mean of x[0], for the inputs that the build had at t = 0.
        P0: (states, states), its covariance.
        states: Their names.
        inputs: Likewise.
        outputs: Likewise.
        input_units: One for each input.
        output_units: One for each output.
        input_offset: (inputs,).
        output_offset: (outputs,).
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    Q: Array
    R: Array
    used: Mask
    x0: Array
    P0: Array
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    input_units: list[str]
    output_units: list[str]
    input_offset: Array
    output_offset: Array

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"used": np.ones(len(state["R"]), dtype=bool)} | state)  # older pickles

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"<StateSpaceModel: {sizes}, dt = {self.dt:g} s>"

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D."""
        return self.A, self.B, self.C, self.D

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the attributes to an `.npz` file, or to a `.mat` file for MATLAB and Octave.

        Args:
            path: The file.

        Raises:
            InputError: If the name has another ending, or the place cannot be written to.
        """
        content: dict[str, Any] = vars(self)
        if Path(path).suffix == ".npz":
            write_atomically(path, lambda file: np.savez(file, **content))
        elif Path(path).suffix == ".mat":
            from scipy.io import savemat  # slow to import

            cells = {k: np.array(v, object) for k, v in content.items() if isinstance(v, list)}
            write_atomically(path, lambda file: savemat(file, content | cells, oned_as="column"))
        else:
            raise InputError(f"{path} must end in .npz or .mat.")


def state_space(
    model: HeatModel,
    goals: Sequence[str] | None,
    unknowns: bool,
    held_out: Sequence[str],
) -> StateSpaceModel:
    """The matrices of `model`, with its uncertain materials at their best estimate.

    Args:
        model: The model.
        goals: Those that follow the sensors among the outputs. Default: all but the regions.
        unknowns: Whether to add a state for each uncertain input, offset and drift, and to report
            them too, which is what a Kalman filter needs.
        held_out: The sensors under `validate`. Any other that is not used has infinite noise.

    Raises:
        InputError: If a goal is unknown, or the model is of a steady state.
    """
    if model.steady:
        raise InputError("A model with `time: steady` has no dynamics to export.")
    linear = LinearModel(model)
    items = [i for i in chosen_items(model, goals) if unknowns or isinstance(i, ReducedGoal)]
    entries = ItemEntries.of(linear, items, with_sensors=True)
    space, outputs, modes, scheme = linear.space, entries.outputs, linear.modes, model.scheme
    count, known = len(space.decay), slice(len(model.inputs))

    # A step takes in the inputs at both of its ends: z' = decay z + start u + end u'. The state
    # z − end u needs only the first, and likewise for the processes.
    weights, fractions = scheme.stage_weights(modes.rates), np.array(scheme.stages)
    start, end = (
        (shares @ weights)[:, None] * modes.gains[:, known] for shares in (1 - fractions, fractions)
    )
    decay = space.decay[:, None]
    lasting = np.flatnonzero(space.from_constants.any(axis=0) | outputs.constants.any(axis=0))
    processes = np.arange(len(space.persistence))
    if not unknowns:
        lasting, processes = lasting[:0], processes[:0]
    process_end, persistence = space.from_end[:, processes], space.persistence[processes]

    transition = np.diag(np.concatenate([space.decay, persistence, np.ones(len(lasting))]))
    from_processes = space.from_start[:, processes] + decay * process_end
    transition[:count, count:] = np.hstack([from_processes, space.from_constants[:, lasting]])
    added = (0, len(transition) - count)
    on_processes = outputs.processes[:, processes] + outputs.modes @ process_end
    renewal = np.concatenate([np.zeros(count), 1 - persistence**2, np.zeros(len(lasting))])
    first_processes = space.initial_processes[processes]
    first_constants = np.eye(space.initial_modes.shape[1])[lasting]
    first_modes = space.initial_modes - process_end @ first_processes
    first_root = np.vstack([first_modes, first_processes, first_constants])

    response = linear.known_response([item.signal for item in model.inputs])
    first_inputs = np.array([item.signal(0.0) - item.zero for item in model.inputs])
    zeros = np.array([item.zero for item in model.inputs])
    names, units = _output_labels(model, items)
    return StateSpaceModel(
        A=transition,
        B=np.pad(start + decay * end, [added, (0, 0)]),
        C=np.hstack([outputs.modes, on_processes, outputs.constants[:, lasting]]),
        D=outputs.modes @ end + entries.rows.drives[:, known] + entries.from_inputs,
        dt=scheme.step,
        Q=np.diag(renewal),
        R=np.diag(np.where(model.used | np.isin(model.sensors, held_out), model.noise**2, np.inf)),
        used=model.used,
        x0=np.pad(response.initial(entries.rows)[0] - end @ first_inputs, added),
        P0=first_root @ first_root.T,
        states=_plain(_state_names(model, count, processes, lasting)),
        inputs=_plain(item.name for item in model.inputs),
        outputs=_plain(names),
        input_units=[item.unit for item in model.inputs],
        output_units=units,
        input_offset=zeros,
        output_offset=entries.level + entries.from_inputs @ zeros,
    )


def _output_labels(model: HeatModel, items: Sequence[Item]) -> tuple[list[str], list[str]]:
    names, units = list(model.sensors), list(model.sensor_units)
    for item in items:
        entries = entry_names(item)
        names += [f"{item.name}:{entry}" for entry in entries] if len(entries) > 1 else [item.name]
        unit = model.temperature_unit if isinstance(item, ReducedGoal) else item.unit
        units += [unit] * len(entries)
    return names, units


def _state_names(model: HeatModel, modes: int, processes: Indices, lasting: Indices) -> list[str]:
    numbers = [
        (unknown, f"{unknown.name}:{index + 1}" if unknown.width > 1 else unknown.name)
        for unknown in model.unknowns
        for index in range(unknown.width)
    ]
    varying = [name for unknown, name in numbers if unknown.correlation_time]
    return [
        *(f"mode{index + 1}" for index in range(modes)),
        *(varying[index] for index in processes),
        *(numbers[index][1] for index in lasting),
    ]


def _plain(names: Iterable[str]) -> list[str]:
    """The names without dots, and each different from the others."""
    plain: dict[str, None] = {}
    for name in names:
        name = name.replace(".", "_")
        while name in plain:
            name += "_"
        plain[name] = None
    return list(plain)
