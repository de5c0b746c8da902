"""How often a purchase or a firmware that was chosen on one year misses its target in another."""

import itertools
import os

import pandas as pd
import yaml

import harvestlab as hl
from harvestlab.extensions.node.bench import Bench, choice_for, served
from harvestlab.extensions.node.purchase import Site, sizes_for
from harvestlab.model.units import split
from tables import DOCS, markdown

# These only just suffice at this site.
SMALL_PANELS = {"lora_supercap": ("15mW", "10mW"), "lora_cell": ("3mW", "2mW")}
FIRMWARE = ("reserve", "thresholds", "fixed_interval", "dp_learn_light")


def years_in(path):
    """NREL's station 726930: a row for each hour, in uW/cm2, without stamps."""
    light = pd.read_csv(path)["irrad"].to_numpy() / 100
    times = pd.date_range("2001-01-01", periods=8760, freq="1h")
    years = (light[8760 * n : 8760 * (n + 1)] for n in range(round(len(light) / 8760)))
    return [hl.read_trace(pd.Series(year, times[: len(year)]), unit="W/m2") for year in years]


def shipped(name, **changes):
    files = (DOCS.parent / "conf" / "node" / f"{file}.yaml" for file in ("lora_supercap", name))
    keys = {k: v for file in files for k, v in yaml.safe_load(file.read_text("utf-8")).items()}
    return hl.Node(**{k: v for k, v in keys.items() if k in hl.Node.model_fields} | changes)


def fitted(node, year):
    scenario = hl.Scenario(node=node, arrival=year)
    return scenario, hl.Continual().fitted_to(scenario)


def survives(node, scheme, year):
    scenario, protocol = fitted(node, year)
    run = Bench(scenario, protocol, [0]).run(scheme.fitted_to(scenario))
    return scenario.service_target.is_met(served(run)).all()


def purchase(name, year):
    node = shipped(name)
    panels, storages = sizes_for(node, fitted(node, year)[0])
    pairs = sorted(
        itertools.product(panels.values, storages.values),
        key=lambda pair: (round(split(pair[0])[0] * split(pair[1])[0], 9), split(pair[0])[0]),
    )
    pairs = [{"panel": panel, "storage": storage} for panel, storage in pairs]
    bought = Site(node, year).purchase(pairs, hl.Continual())
    keys = {key.removeprefix("scheme."): value for key, value in bought["keys"].items()}
    return shipped(name, **bought["pair"]), hl.scheme(keys.pop("scheme"), **keys)


def firmware(name, node, year):
    """None where the answer recommends no firmware."""
    scenario, protocol = fitted(node, year)
    scheme = hl.scheme(name).fitted_to(scenario)
    choice = choice_for(scheme, scenario, protocol)
    return (node, choice.scheme) if choice.has_margin else None


def misses(choices, years):
    """Of the choices that are recommended on their own year, in the others."""
    kept = [(own, *choice) for own, choice in enumerate(choices) if choice]
    runs = [
        survives(node, scheme, year)
        for own, node, scheme in kept
        for other, year in enumerate(years)
        if other != own
    ]
    return f"{runs.count(False)} of {len(runs)}"


def rows():
    years = years_in(os.environ["YEARS"])
    for name in SMALL_PANELS:
        row = [f"`{name}`", misses([purchase(name, year) for year in years], years)]
        for scheme in FIRMWARE:
            row.append(misses([firmware(scheme, shipped(name), year) for year in years], years))
        yield row


def table():
    return markdown(["Node", "The purchase", *(f"`{name}`" for name in FIRMWARE)], rows())


def small_panels():
    years, schemes, found = years_in(os.environ["YEARS"]), ("reserve", "fixed_interval"), []
    for name, panels in SMALL_PANELS.items():
        for panel in panels:
            node = shipped(name, panel=panel)
            chosen = ([firmware(scheme, node, year) for year in years] for scheme in schemes)
            found.append([f"`{name}`", panel, *(misses(own, years) for own in chosen)])
    return markdown(["Node", "Panel", *(f"`{scheme}`" for scheme in schemes)], found)
