"""Seeded random configs with every kind of unknown, goal and geometry, and their records."""

import math
from copy import deepcopy

import numpy as np

LAYERS = {"cpu": 0.004, "paste": 0.001, "sink": 0.008}
WIDTH, HEIGHT = 0.01, sum(LAYERS.values())
LEVEL = 600.0  # K: far enough from absolute zero for any draw
# The most cells along an axis or through a layer, by dimension, on small and on large meshes.
CELLS = {False: {1: 25, 2: 6, 3: 3}, True: {1: 130, 2: 16, 3: 6}}


class RandomCase:
    """`config` has no data; `times` are those of its readings.

    A `large` mesh has several hundred nodes, which the reduced basis does not fill.
    """

    def __init__(self, seed, large=False):
        self.generator, self.large = np.random.default_rng([seed, large]), large
        self.dimension, self.steady = self.pick(1, 2, 2, 3), self.chance(0.1)
        self.step = self.between(1e-3, 3)
        self.end = self.step * int(self.generator.integers(2, 25 if large else 50))
        self.may_vary_in_both = True
        self.config = config = {"mesh": self.mesh(), "materials": self.materials()}
        config["contacts"] = [
            {"between": pair, "resistance": self.between(1e-6, 1e-3)}
            for pair in (["cpu", "paste"], ["sink", "paste"])
            if self.chance(0.15)
        ]
        self.add_inputs()
        self.times = self.reading_times()
        clock = {
            "step": self.step,
            "end": self.end,
            "scheme": self.pick("sdirk2", "backward-euler"),
        }
        config["time"] = "steady" if self.steady else clock
        config["sensors"] = self.sensors()
        if not self.steady:
            config["prior"] = self.prior()
        config["goals"] = {f"g{index}": self.goal() for index in range(self.pick(1, 2, 3))}
        config["solver"] = {"samples": 2000, "tolerance": 1e-4}

    def between(self, low, high):
        return float(np.exp(self.generator.uniform(np.log(low), np.log(high))))

    def pick(self, *options):
        return options[self.generator.integers(len(options))]

    def chance(self, probability):
        return bool(self.generator.random() < probability)

    def mesh(self):
        most = CELLS[self.large][self.dimension]
        fewest = most // 2 if self.large else 1
        counts = self.generator.integers(fewest, most, 3).tolist()
        layers = [
            {"name": name, "height": height, "cells": count}
            | ({"grading": self.pick(0.3, 8)} if count > 1 and self.chance(0.4) else {})
            for (name, height), count in zip(LAYERS.items(), counts, strict=True)
        ]
        across = [("width", WIDTH), ("cells", most), ("depth", WIDTH), ("depth_cells", most)]
        round_keys = {"axisymmetric": True, "inner_radius": self.pick(0.0, 0.002)}
        shapes = {
            1: [{}, {"area": 2e-5, "perimeter": 0.016}, round_keys | {"thickness": 0.003}],
            2: [{}, {"thickness": 0.002}, round_keys],
            3: [{}],
        }
        shape = self.pick(*shapes[self.dimension])
        self.origin = np.array([shape.get("inner_radius", 0.0), 0, 0])[: self.dimension]
        self.extent = np.array([HEIGHT] if self.dimension == 1 else [WIDTH, HEIGHT, WIDTH])
        self.extent = self.extent[: self.dimension]
        self.lateral = "side" if "perimeter" in shape else "faces" if "thickness" in shape else None
        self.section = shape.get("area", shape.get("thickness", 1.0)) * WIDTH ** (
            self.dimension - 1
        )
        self.section *= 0.03 if "axisymmetric" in shape else 1.0
        self.on_axis = shape.get("inner_radius") == 0
        return {"layers": layers, **dict(across[: 2 * self.dimension - 2]), **shape}

    def materials(self):
        def material():
            conductivity = self.between(1, 400)
            if self.dimension == 1 or self.chance(0.7):
                return {"conductivity": conductivity, "diffusivity": self.between(1e-6, 1e-4)}
            by_axis = [conductivity * self.between(1, 20) for _ in range(self.dimension)]
            return {"conductivity": by_axis, "density": 2500.0, "specific_heat": 800.0}

        return {name: material() for name in LAYERS}

    def box(self):
        """Cuts the cells along x, which in 1-D keeps a part of the first layer."""
        reach = LAYERS["cpu"] if self.dimension == 1 else WIDTH
        shares = self.generator.uniform([0.05, 0.55], [0.45, 0.95])
        return (
            {"within": {"x": (self.origin[0] + reach * shares).tolist()}}
            if self.chance(0.5)
            else {}
        )

    def value(self, level, scale, *, field=False, uncertain=0.6):
        """An input near `level`, known or not, whose changes are of the order of `scale`."""
        mean = level + scale * self.generator.normal()
        if not self.steady and self.chance(0.35):
            values = level + scale * self.generator.normal(size=4)
            times = [0, 0.37 * self.end, 0.8 * self.end, 30 * self.end]
            mean = {"times": times, "values": values.tolist()}
        if not self.chance(uncertain):
            return mean
        value = {"mean": mean, "std": scale * self.between(0.3, 3)}
        if field and self.chance(0.5):
            value["correlation_length"] = self.between(1e-3, 0.03)
        if not self.steady and self.chance(0.6):
            # A field that varies in time takes a dense column for each node at each step.
            if "correlation_length" in value:
                if not self.may_vary_in_both or (self.large and field == "volume"):
                    return value
                self.may_vary_in_both = False
            value["correlation_time"] = self.between(0.2 * self.step, 300 * self.end)
        return value

    def add_inputs(self):
        config, film = self.config, self.between(100, 1e5)
        bottom, top = (
            ("cpu.left", "sink.right") if self.dimension == 1 else ("cpu.bottom", "sink.top")
        )
        self.insulated = not self.steady and self.chance(0.2)
        resistance = 1 / film + sum(contact["resistance"] for contact in config["contacts"])
        resistance += sum(
            h / np.min(config["materials"][n]["conductivity"]) for n, h in LAYERS.items()
        )
        if self.insulated:
            resistance += self.end / (1e5 * HEIGHT)
        flux = self.between(1, 10) / resistance  # warms the part by some kelvin

        def cooling():
            temperature = self.value(LEVEL, 3.0)
            exchange = {"convection": {"coefficient": film, "ambient": temperature}}
            return self.pick(exchange, {"temperature": temperature})

        def heating():
            return {"flux": self.value(0.0, flux, field="surface")}

        boundaries = [] if self.insulated else [{"where": top, **cooling()}]
        if not (self.dimension == 1 and self.on_axis):
            condition = heating() if self.insulated or self.chance(0.7) else cooling()
            may_cut = self.dimension > 1 and "temperature" not in condition
            boundaries.append({"where": bottom, **condition, **(self.box() if may_cut else {})})
        if self.dimension > 1 and self.chance(0.3):
            condition = heating() if self.insulated or self.chance(0.4) else cooling()
            boundaries.append({"where": ["paste.right", "sink.right"], **condition})
        if self.lateral and self.chance(0.8):
            loss = {"convection": {"coefficient": film / 50, "ambient": self.value(LEVEL, 3.0)}}
            gain = {"flux": self.value(0.0, flux / 10, field="volume")}
            condition = gain if self.insulated or self.chance(0.4) else loss
            boundaries.append({"where": f"cpu.{self.lateral}", **condition, **self.box()})
        config["boundaries"] = boundaries
        if self.chance(0.4):
            source = self.value(0.0, flux / 0.005, field="volume")
            config["materials"][self.pick(*LAYERS)]["source"] = source

        def heater(uncertain):
            place = self.pick({"region": "cpu", **self.box()}, {"where": "paste.right"})
            return {"power": self.value(0.0, flux * self.section, uncertain=uncertain), **place}

        config["heaters"] = {f"h{index}": heater(0.6) for index in range(self.pick(0, 1, 2))}
        if "std" not in str(config) and (self.steady or self.chance(0.7)):
            config["heaters"]["main"] = heater(1.0)

    def reading_times(self):
        steps = round(self.end / self.step)
        if self.steady:
            return np.arange(self.pick(1, 3, 20), dtype=float)
        even = self.step * self.pick(1, 1, 2, 0.5, 1.3) * np.arange(1, steps + 1)
        uneven = np.sort(self.generator.uniform(0, self.end, self.pick(2, 10, 40)))
        times = self.pick(even[even <= self.end], uneven)
        return np.append(0.0, times) if self.chance(0.3) else times

    def points(self, count):
        def place():
            on_walls = self.generator.integers(3, size=self.dimension) / 2
            return self.pick(on_walls, *self.generator.random((2, self.dimension)))

        return {f"p{i}": (self.origin + place() * self.extent).tolist() for i in range(count)}

    def sensors(self):
        points, noise = self.points(self.pick(1, 2, 4, 7)), self.pick(0.005, self.between(0.005, 1))
        if self.chance(0.3):
            points["twin"] = points["p0"]

        def each(size, names=points):
            return self.pick(size, {name: size * self.between(1, 5) for name in names})

        sensors = {"points": points, "noise_std": each(noise)}
        if self.chance(0.4):
            sensors["offset_std"] = each(self.between(0.01, 1), list(points)[::2])
        if not self.steady and self.chance(0.3):
            sensors["drift"] = {
                "std": each(self.between(0.01, 1), list(points)[::2]),
                "correlation_time": self.between(0.2 * self.step, 300 * self.end),
            }
        if len(points) > 1 and self.chance(0.3):
            sensors["validate"] = [self.pick(*points)]
        return sensors

    def prior(self):
        prior = {"mean": LEVEL if self.insulated else self.pick(LEVEL, "steady")}
        if self.chance(0.35):
            prior["mean_std"] = self.between(0.3, 5)
        if self.chance(0.5) or "'std'" not in str(self.config):
            prior |= {
                "std": self.between(0.3, 5),
                "correlation_length": self.between(1e-3, 0.02),
                "boundary": self.pick("natural", "robin", "uniform"),
            }
        return prior

    def goal(self):
        region = self.pick(*LAYERS)
        goal = self.pick(
            {"region": region},
            {"region": region},
            {"mean_of": ["cpu", "paste"]},
            {"points": self.points(3)},
            {"maximum_of": region},
        )
        if self.chance(0.4):
            goal["threshold"] = LEVEL + self.generator.normal()
        if self.steady:
            return goal
        end, step = self.end, self.step
        instants = [0.0, step * self.generator.random(), step * math.ceil(self.between(0.9, 3))]
        instants += [end * self.generator.random(), end * self.between(1, 1.6)]
        several = sorted(self.generator.choice(instants, 3, replace=False).tolist())
        return goal | {"time": self.pick(*instants, several, several, "end", "end", "all")}

    def with_gaps(self, readings):
        """A copy in which some cells, and maybe the rest of a column, are missing."""
        readings, (rows, sensors) = readings.copy(), readings.shape
        readings[1:-1][self.generator.random(readings[1:-1].shape) < self.pick(0, 0, 0.3)] = np.nan
        if sensors > 2 and self.chance(0.2):
            readings[1 + rows // 2 :, -1] = np.nan
        return readings

    def make_initial_field_problem(self):
        """Keep the means of the inputs, and one goal at one instant."""
        config = self.config
        for holder, key, _ in inputs_of(config):
            if isinstance(holder[key], dict) and "std" in holder[key]:
                holder[key] = holder[key]["mean"]
        for key in ("offset_std", "drift"):
            config["sensors"].pop(key, None)
        config["prior"] = {
            "mean": LEVEL,
            "std": 2.0,
            "correlation_length": self.between(1e-3, 0.02),
        }
        goal = self.pick({"region": "cpu"}, {"mean_of": "sink"}, {"points": self.points(2)})
        del config["goals"]
        config["goal"] = goal | {"time": self.pick(0.0, self.end * self.generator.random())}

    def other_record(self):
        """Other times, values at them for some inputs by name, and the config that has those."""
        config, inputs = deepcopy(self.config), {}
        count = self.pick(3, 15, 50)
        end = self.end * self.between(0.25, 2 if self.large else 4)
        times = end * (np.arange(1, count + 1) + self.generator.uniform(-0.4, 0.4, count)) / count
        times[0] *= self.chance(0.7)
        for holder, key, name in inputs_of(config):
            if self.chance(0.4):
                continue
            if isinstance(holder[key], dict) and "std" in holder[key]:
                holder, key = holder[key], "mean"
            built = holder[key]["values"][0] if isinstance(holder[key], dict) else holder[key]
            level = LEVEL if name.endswith(("ambient", "temperature")) else 0.0
            values = level + 2 * (built - level) * self.generator.normal(size=count)
            inputs[name] = values[0] if self.steady else values
            series = {"times": times.tolist(), "values": values.tolist()}
            holder[key] = float(values[0]) if self.steady else series
        return times, inputs, config


def inputs_of(config):
    """For each input of a config, the dict that holds it, its key there, and its name."""
    found = [(heater, "power", name) for name, heater in config["heaters"].items()]
    found += [(each, "source", f"materials.{n}.source") for n, each in config["materials"].items()]
    for index, entry in enumerate(config["boundaries"]):
        path = f"boundaries[{index}]"
        found += [(entry, key, f"{path}.{key}") for key in ("flux", "temperature")]
        found.append((entry.get("convection", {}), "ambient", f"{path}.convection.ambient"))
    return [(holder, key, name) for holder, key, name in found if key in holder]
