"""Seeded random parts, sensors, priors and goals against dense algebra."""

import numpy as np
import pytest
from cases import assert_matches, slab
from dense import solved

LAYERS = {"cpu": 0.004, "paste": 0.001, "sink": 0.008}


def random_config(generator):
    def between(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    def pick(*options):
        return options[generator.integers(len(options))]

    dimension, step = pick(1, 2, 2, 3), between(1e-4, 0.1)
    end, box = step * int(generator.integers(1, 60)), [0.01, 0.013, 0.01][:dimension]

    def value(low, high):
        series = {
            "times": [0, 0.37 * end, 9 * end],
            "values": generator.uniform(low, high, 3).tolist(),
        }
        return pick(between(low, high), series)

    def points(count):
        places = (
            pick(generator.random(dimension), generator.integers(3, size=dimension) / 2)
            for _ in range(count)
        )
        return {f"p{index}": (place * box).tolist() for index, place in enumerate(places)}

    def condition():
        exchange = {"coefficient": between(10, 1e5), "ambient": value(280, 330)}
        return pick(
            {"flux": value(1, 1e4)}, {"temperature": value(300, 330)}, {"convection": exchange}
        )

    most = {1: 30, 2: 7, 3: 3}[dimension]
    layers = [
        {"name": n, "height": h, "cells": int(generator.integers(1, most))}
        for n, h in LAYERS.items()
    ]
    across = [("width", 0.01), ("cells", most), ("depth", 0.01), ("depth_cells", most)]
    ends = ("cpu.left", "sink.right") if dimension == 1 else ("cpu.bottom", "sink.top")
    goal = pick({"region": pick(*LAYERS)}, {"mean_of": ["cpu", "paste"]}, {"points": points(3)})
    return slab(
        mesh={"layers": layers, **dict(across[: 2 * dimension - 2])},
        materials={
            n: {"conductivity": between(1, 400), "diffusivity": between(1e-6, 1e-4)} for n in LAYERS
        },
        boundaries=[{"where": where, **condition()} for where in ends],
        time={"step": step, "end": end, "scheme": pick("sdirk2", "backward-euler")},
        sensors={"noise_std": between(3e-3, 3), "points": points(pick(1, 2, 4, 9))},
        prior={
            "mean": 318.0,
            "std": between(0.3, 5),
            "correlation_length": between(1e-3, 0.02),
            "boundary": pick("natural", "robin"),
        },
        goal=goal | {"time": pick(0.0, 0.0, end * between(0.01, 2))},
        solver={"tolerance": 1e-4, "samples": 10, "method": pick("compressed", "matrix-free")},
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_random_config(seed, tmp_path):
    generator = np.random.default_rng(seed)
    config = random_config(generator)

    def gaps(readings):
        readings[1:][generator.random(readings[1:].shape) < 0.3 * (seed % 2)] = np.nan

    times = np.sort(generator.uniform(0, config["time"]["end"], 30)) if seed % 3 == 0 else None
    result, exact, _ = solved(config, tmp_path, times=times, gaps=gaps)
    assert_matches(result, exact, spectrum=not config["goal"]["time"])
