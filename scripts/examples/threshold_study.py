#!/usr/bin/env python
"""How likely is the heat model's output to pass a threshold, and how does that depend on H?

For each Hurst index: reduce once, count the crossings of a million reduced paths piece by piece,
and run the full model on the first piece as a check.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.special import betaincinv

import lsmor

THRESHOLD = 0.045
LEVELS = np.linspace(0.03, 0.06, 121)


@dataclass(frozen=True)
class Plan:
    hursts: tuple[float, ...] = (0.5, 0.6, 0.75, 0.9)
    n: int = 1024
    order: int = 12
    steps: int = 100
    training_paths: int = 1000
    piece: int = 10_000
    pieces: int = 100


QUICK = Plan((0.5, 0.9), n=25, order=6, steps=20, training_paths=100, piece=1000, pieces=20)


@dataclass(frozen=True)
class Finding:
    """`above` counts the reduced paths that pass each of LEVELS, and `hits` those at THRESHOLD."""

    hurst: float
    paths: int
    hits: int
    above: np.ndarray
    full_peaks: np.ndarray
    reduced_peaks: np.ndarray
    seconds: float
    full_seconds: float


def heating(t: float) -> float:
    return np.sqrt(2 / np.pi) * np.sin(t)


def peaks(model: lsmor.System | lsmor.ReducedModel, plan: Plan, piece: int) -> np.ndarray:
    """max_t y(t) for each path. One seed gives any model the same noise; seed 0 trained it."""
    paths = lsmor.simulate(model, heating, steps=plan.steps, samples=plan.piece, seed=1 + piece)
    return paths.outputs[:, :, 0].max(axis=1)


def count_above(values: np.ndarray) -> np.ndarray:
    return (values[:, None] > LEVELS).sum(axis=0)


def study(hurst: float, plan: Plan) -> Finding:
    system = lsmor.models.heat(plan.n, hurst)
    started = time.perf_counter()
    rom = lsmor.reduce(system, order=plan.order, steps=plan.steps, samples=plan.training_paths)
    hits, above = 0, np.zeros(len(LEVELS), dtype=int)
    for piece in range(plan.pieces):
        found = peaks(rom, plan, piece)
        hits += np.count_nonzero(found > THRESHOLD)
        above += count_above(found)
    seconds = time.perf_counter() - started
    full = peaks(system, plan, 0)
    full_seconds = time.perf_counter() - started - seconds
    paths = plan.piece * plan.pieces
    return Finding(hurst, paths, hits, above, full, peaks(rom, plan, 0), seconds, full_seconds)


def interval(hits: np.ndarray | int, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's 95% interval, which also holds for few hits or none."""
    low = np.where(hits > 0, betaincinv(hits, paths - hits + 1, 0.025), 0)
    return low, np.where(hits < paths, betaincinv(hits + 1, paths - hits, 0.975), 1)


def percent(hits: int, paths: int) -> str:
    low, high = interval(hits, paths)
    return f"{hits / paths:.3%} ({low:.3%} to {high:.3%})"


def table(findings: list[Finding]) -> str:
    paths, checked = findings[0].paths, len(findings[0].full_peaks)
    lines = [
        f"| H | reduced, {paths:,} paths | full, the first {checked:,} | verdicts that differ "
        "| largest gap in a peak |",
        "|---|---|---|---|---|",
    ]
    for found in findings:
        full, reduced = found.full_peaks > THRESHOLD, found.reduced_peaks > THRESHOLD
        gap = np.abs(found.full_peaks - found.reduced_peaks).max()
        lines.append(
            f"| {found.hurst} | {percent(found.hits, paths)} | {percent(full.sum(), checked)} "
            f"| {(full != reduced).sum()} | {gap:.1e} |"
        )
    return "\n".join(lines)


def draw(findings: list[Finding], path: str) -> None:
    figure = Figure((7.5, 4.3), layout="constrained")
    ax = figure.add_subplot(xlabel="threshold θ", ylabel="probability that max y(t) > θ")
    colours = ["#0072b2", "#009e73", "#e69f00", "#d55e00"]
    for index, (found, colour) in enumerate(zip(findings, colours, strict=False)):
        share = np.where(found.above > 0, found.above / found.paths, np.nan)
        ax.plot(LEVELS, share, color=colour, label=f"reduced, H = {found.hurst}")
        ax.fill_between(LEVELS, *interval(found.above, found.paths), color=colour, alpha=0.2, lw=0)
        hits, checked = count_above(found.full_peaks), len(found.full_peaks)
        shown = (np.arange(len(LEVELS)) % 12 == 3 * index) & (hits > 0)
        bars = np.abs(np.array(interval(hits, checked)) - hits / checked)[:, shown]
        ax.errorbar(LEVELS[shown], hits[shown] / checked, bars, fmt="o", color=colour, mfc="white")
    ax.plot([], [], "ko", mfc="white", label=f"full model, {checked:,} paths")
    ax.axvline(THRESHOLD, color="grey", linestyle=":")
    ax.set(yscale="log", ylim=(3 / findings[0].paths, 1.5), xlim=LEVELS[[0, -1]])
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> list[Finding]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny model and few paths")
    parser.add_argument("--picture", default="threshold-study.png", help="the file to draw in")
    options = parser.parse_args(arguments)
    plan = QUICK if options.quick else Plan()
    findings = [study(hurst, plan) for hurst in plan.hursts]
    print(f"The probability that the output passes {THRESHOLD}, with 95% intervals:\n")
    print(table(findings))
    reduced, full = np.sum([(found.seconds, found.full_seconds) for found in findings], axis=0)
    print(f"\n{reduced:.0f} s for the reductions and their paths, {full:.0f} s for the checks.")
    draw(findings, options.picture)
    return findings


if __name__ == "__main__":
    main()
