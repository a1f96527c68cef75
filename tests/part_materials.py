"""The conductivities, sources and conditions of random parts that have several materials, electrodes or films."""

from part_cells import log_uniform, rounded


def choose_data(rng, layout, scale):
    """The tables ``regions`` and ``conditions`` of a problem file. Conductivities differ by up to 1000 times."""
    unit = 8.854e-12 if layout.load == "voltage" and rng.random() < 0.5 else log_uniform(rng, 0.02, 2)
    contrast = log_uniform(rng, 2, 1000)
    powers = rng.permutation([0, 1, rng.random()][: len(layout.regions)])
    regions = {
        name: {"diffusion": rounded(unit * contrast**power)} for name, power in zip(layout.regions, powers, strict=True)
    }
    conductance = regions["body"]["diffusion"] / scale
    loads = _loads(rng, layout, conductance)[layout.load]
    has_source, conditions = loads[rng.integers(len(loads))]
    if has_source:
        regions[rng.choice(list(regions))]["source"] = rounded(100 * conductance / scale)
    return regions, conditions


def _loads(rng, layout, conductance):
    """For each family, its choices of whether a region generates heat, and of the conditions."""
    low, high = (20, 100) if rng.random() < 0.4 else (0, 1)

    def exchange(outside):
        return {"exchange": {"h": rounded(conductance * log_uniform(rng, 0.03, 100)), "outside": outside}}

    hot, cold, insulated = {"dirichlet": high}, {"dirichlet": low}, {"flux": 0}
    heated, cooled = {"flux": rounded(high * conductance)}, exchange(low)
    electrodes = {"live": {"dirichlet": 1}}
    if "counter" in layout.sides:
        electrodes["counter"] = {"dirichlet": -int(rng.integers(2))}
    cooling = [(False, {"hot": hot, "boundary": cooled}), (False, {"hot": heated, "boundary": cooled})]
    cooling.append((True, {"boundary": cooled}))
    return {
        "cooling": cooling,
        "heat": [
            *cooling,
            (False, {"hot": hot, "cold": cold, "boundary": insulated}),
            (False, {"hot": heated, "cold": cold, "boundary": insulated}),
            (False, {"hot": exchange(high), "cold": cooled, "boundary": insulated}),
            (True, {"boundary": cold}),
            (True, {"cold": cold, "boundary": insulated}),
        ],
        "film": [(has_source, {"film": exchange(low), **conditions}) for has_source, conditions in cooling]
        + [(False, {"film": exchange(high), "boundary": cooled})],
        "voltage": [
            (False, {**electrodes, "boundary": {"dirichlet": 0}}),
            (False, {**electrodes, "cold": {"dirichlet": 0}, "boundary": insulated}),
        ],
    }
