"""Seeded random switches unlike the built-ins, each with the figures that the master equation gives."""

import warnings

import numpy as np

import hpcdelay


def hill(species, half, power):
    return f"{species}^{power} / ({half:.4g}^{power} + {species}^{power})"


def birth(name, rate, generator, count=1, may_delay=True):
    if may_delay and generator.random() < 0.5:
        delay = {"distribution": "exponential", "mean": round(generator.uniform(0.2, 1.5), 2)}
        return {"rate": rate, "later": f"-> {count} {name}", "delay": delay}
    return {"rate": rate, "now": f"-> {count} {name}"}


def death(name, rate=1.0):
    return {"rate": f"{rate:.4g} * {name}", "now": f"{name} ->"}


def thresholds(name, low, high, generator):
    """Anywhere from a third of the way between the wells to a little beyond them."""
    below, above = generator.uniform(-0.03, 0.33, 2) * (high - low)
    return {"H": f"{name} >= {round(high - above)}", "L": f"{name} <= {max(0, round(low + below))}"}


def two_wells(generator):
    size, power = generator.uniform(0.5, 5), generator.integers(4, 11)
    rate = f"{size:.3f} * (4 + 26 * {hill('X', size * generator.uniform(13, 17), power)})"
    return {"X": 0}, [birth("X", rate, generator), death("X")], thresholds("X", 4 * size, 29 * size, generator)


def three_wells(generator):
    """The third lies between the regions, or one region holds two."""
    size, (first, second) = generator.uniform(1.5, 9), generator.uniform([9, 31], [11.5, 36])
    rate = f"{size:.3f} * (3 + 17 * {hill('X', first * size, 8)} + 30 * {hill('X', second * size, 12)})"
    low, high = [(3, 49), (3, 49), (3, 20), (20, 49)][generator.integers(4)]
    reactions = [birth("X", rate, generator, may_delay=False), death("X")]
    return (
        {"X": round(size * generator.choice([3, 20, 49]))},
        reactions,
        thresholds("X", low * size, high * size, generator),
    )


def bursts(generator):
    count, size = generator.integers(3, 12), generator.uniform(0.7, 7)
    top = 9.5 * size * count
    rate = f"{size:.3f} * (0.4 + 9.5 * {hill('X', top * generator.uniform(0.36, 0.46), 4)})"
    reactions = [birth("X", rate, generator, count, may_delay=False), death("X")]
    return {"X": 0}, reactions, thresholds("X", 0.4 * size * count, top, generator)


def slow_promoter(generator):
    """The regions do not read it. Half of these have a transcript too."""
    speed, top = 10 ** generator.uniform(-9, -1), generator.uniform(25, 60)
    reactions = [
        {"rate": f"{speed:.3g} * (1 - On) * X * (X - 1) / {generator.uniform(20, 400):.0f}", "now": "-> On"},
        {"rate": f"{speed:.3g} * On", "now": "On ->"},
        death("X"),
    ]
    if generator.random() < 0.5:
        return (
            {"X": 2, "On": 0},
            [*reactions, birth("X", f"2 + {top:.1f} * On", generator)],
            thresholds("X", 2, top, generator),
        )
    reactions += [{"rate": f"2 + {top:.1f} * On", "now": "-> M"}, death("M", 4), {"rate": "4 * M", "now": "-> X"}]
    return {"X": 2, "On": 0, "M": 0}, reactions, thresholds("X", 2, top, generator)


def lopsided_toggle(generator):
    size, speed = generator.uniform(0.7, 4), generator.uniform(0.5, 2)
    top = 25 * size
    reactions = [
        {"rate": f"{top:.2f} * (1.02 - {hill('Y', size * generator.uniform(7, 10), 2)})", "now": "-> X"},
        {"rate": f"{top * speed:.2f} * (1.02 - {hill('X', size * generator.uniform(8, 11), 3)})", "now": "-> Y"},
        death("X"),
        death("Y", speed),
    ]
    edge = round(top * generator.uniform(0.3, 0.7))
    return {"X": round(top), "Y": 0}, reactions, {"H": f"X - Y >= {edge}", "L": f"Y - X >= {edge}"}


def hidden_switch(generator):
    """The switch is a slow species, and the regions read only a fast and noisy reporter of it."""
    size, speed = generator.uniform(0.8, 4), 10 ** generator.uniform(-1.5, -0.3)
    half = size * generator.uniform(13.5, 16.5)
    reactions = [
        {"rate": f"{size * speed:.4g} * (4 + 26 * {hill('Y', half, 8)})", "now": "-> Y"},
        death("Y", speed),
        {"rate": f"1 + 40 * {hill('Y', half, 4)}", "now": "-> X"},
        death("X"),
    ]
    return (
        {"X": 1, "Y": 3},
        reactions,
        {"H": f"X >= {generator.integers(28, 40)}", "L": f"X <= {generator.integers(1, 5)}"},
    )


KINDS = (two_wells, three_wells, bursts, slow_promoter, lopsided_toggle, hidden_switch, three_wells)


def random_switch(seed):
    """A model, and its exact row. Both residence times lie between 10 and 1e12."""
    generator, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    while True:
        species, reactions, regions = kind(generator)
        with warnings.catch_warnings(action="ignore"):
            model = hpcdelay.Model(f"{kind.__name__} {seed}", species=species, reactions=reactions, regions=regions)
        try:
            exact = hpcdelay.exact(model, max_states=100_000).row
        except hpcdelay.InputError:
            continue
        if all(10 <= exact[f"residence_{home}"] <= 1e12 for home in "HL"):
            return model, exact
