#!/usr/bin/env python
"""Draw the README's picture: paths of a full and a reduced model, and error against order."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import lsmor
from lsmor import plots


def main(arguments: list[str] | None = None) -> plots.Comparison:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny model and few paths")
    parser.add_argument("--picture", default="readme.png", help="the file to draw in")
    options = parser.parse_args(arguments)
    n, order, samples = (36, 6, 50) if options.quick else (16_384, 16, 1000)

    system = lsmor.models.heat(n, hurst=0.6, discretization="fd", noise=3.0)
    rom = lsmor.reduce(system, order=order, samples=samples)
    comparison = plots.compare(system, rom, lambda t: np.sin(2 * np.pi * t))

    figure = Figure((9.6, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plots.paths(comparison, count=7, ax=left)
    left.set_title(f"Heat equation, H = {system.hurst}: both models on the same noise", loc="left")
    left.set_ylabel("mean temperature")
    names = [f"full, {system.n:,} states", f"reduced, {rom.order} states"]
    left.legend(left.get_legend_handles_labels()[0], names, frameon=False)
    plots.errors(comparison, ax=right).set_title("Error on fresh paths", loc="left")
    figure.savefig(options.picture, dpi=110, pil_kwargs={"optimize": True})
    return comparison


if __name__ == "__main__":
    main()
