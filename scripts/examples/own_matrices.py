#!/usr/bin/env python
"""Reduce a system of your own SciPy matrices to a stated accuracy, and look at the result.

The system is a pollutant in a river, ∂c/∂t = 0.02 c'' − c' + source · u − 0.5 c ∘ dW/dt on [0, 1],
by upwind differences. Its decay rate is noisy, and a sensor reads it downstream.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lsmor


def river(n: int) -> lsmor.System:
    h = 1 / (n + 1)
    x = h * np.arange(1, n + 1)
    diffusion = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) / h**2
    flow = sp.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n, n)) / h
    source = np.exp(-(((x - 0.2) / 0.05) ** 2))
    sensor = np.exp(-(((x - 0.8) / 0.05) ** 2))
    noise = -0.5 * sp.eye_array(n)
    return lsmor.System(
        0.02 * diffusion - flow, noise, B=source, C=sensor / sensor.sum(), hurst=0.7
    )


def spill(t: float) -> float:
    return np.exp(-(((t - 0.2) / 0.1) ** 2))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny model and few paths")
    parser.add_argument("--folder", type=Path, default=Path(), help="for river.h5 and river.html")
    options = parser.parse_args(arguments)

    system = river(40 if options.quick else 2000)
    rom = lsmor.reduce(
        system, tol=1e-3, u=spill, horizon=1.5, samples=100 if options.quick else 1000
    )
    rom.save(options.folder / "river.h5")
    check = lsmor.write_report(options.folder / "river.html", system, rom, spill, title="River")
    print(f"order {rom.order} of {system.n}, relative error {check.relative_errors[-1]:.1e}")

    reading = lsmor.statistics(rom, spill, samples=2000 if options.quick else 100_000, seed=1)
    worst = reading.mean[:, 0].argmax()
    low, _, high = reading.quantiles[:, worst, 0]
    print(f"the mean reading peaks at t = {reading.times[worst]:.3f}: {reading.mean[worst, 0]:.4f}")
    print(f"90% of the readings then lie between {low:.4f} and {high:.4f}")


if __name__ == "__main__":
    main()
