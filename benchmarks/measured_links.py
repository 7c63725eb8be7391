"""Errors and verdicts on measured links, each with one transmitter, beside those of a plain beamformer.

    python benchmarks/measured_links.py FOLDER... [--theta-range 70 90] [--sources 1] [--every N] [--list]

Each FOLDER holds an .npz of arrays for each link, and truth.csv with the columns file, theta_deg and phi_deg.
A link is near if its φ is within 5°. It is wrong if its direction is off by over both 2° and three error bars.
"""

import argparse
import csv
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fahad_hil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.benches import separation_deg
from support.geometries import towards
from support.sweeps import C

NEAR_DEG, WRONG_DEG = 5.0, 2.0
GRID_STEP_DEG = 1.0  # a third of a beam, for an aperture of 20 wavelengths


class Link(NamedTuple):
    """One link's errors and error bar, in degrees."""

    in_phi: float
    beamformer_in_phi: float
    error: float
    bar: float
    trusted: bool
    cpu_s: float


def beamformer_phi_deg(path, theta_range):
    """φ of the plane wave that collects the most power from all snapshots. Shares no code with the product."""
    with np.load(path) as arrays:
        phases = 2 * np.pi * arrays["frequency_hz"] / C * arrays["positions_m"]
        snapshots = arrays["snapshots"]

    def peak(thetas, phis):
        grid = np.reshape(np.meshgrid(np.clip(thetas, *theta_range), phis), (2, -1))
        steering = np.exp(-1j * towards(*grid)[:, : phases.shape[1]] @ phases.T)
        return grid[:, np.sum(abs(steering @ snapshots) ** 2, axis=1).argmax()]

    low, high = theta_range
    theta, phi = peak(np.arange(low, high + GRID_STEP_DEG, GRID_STEP_DEG), np.arange(0, 360, GRID_STEP_DEG))
    around = np.linspace(-GRID_STEP_DEG, GRID_STEP_DEG, 21)
    return peak(theta + around, phi + around)[1]


def trial(path, truth_deg, count, theta_range):
    def off_in_phi(phi_deg):
        return abs((phi_deg - truth_deg[1] + 180) % 360 - 180)

    observations, started = fahad_hil.load(path), time.process_time()
    result = fahad_hil.estimate(observations, sources=count, theta_range=theta_range)
    cpu_s = time.process_time() - started
    plain = off_in_phi(beamformer_phi_deg(path, theta_range or (0, 90)))
    if not result.sources:
        return Link(180, plain, 180, 0, result.trusted, cpu_s)
    first = result.sources[0]
    error = separation_deg((first.theta_deg, first.phi_deg), truth_deg)
    return Link(off_in_phi(first.phi_deg), plain, error, first.std_deg, result.trusted, cpu_s)


def links_in(folder):
    with (folder / "truth.csv").open(newline="") as file:
        return [
            (folder / row["file"], (float(row["theta_deg"]), float(row["phi_deg"])))
            for row in csv.DictReader(file)
        ]


def print_row(name, links):
    in_phi, plain, errors, bars, trusted, cpu_s = np.transpose(links)
    near, covered, trusted = in_phi <= NEAR_DEG, errors <= 3 * bars, trusted > 0
    wrongly = trusted & ~covered & (errors > WRONG_DEG)
    print(
        f"| {name} | {len(links)} | {np.median(in_phi):.2f}°, {np.median(plain):.2f}° "
        f"| {np.median(in_phi) / np.median(plain):.2f} | {near.sum()}, {np.sum(plain <= NEAR_DEG)} "
        f"| {np.sum(near & trusted) / max(near.sum(), 1):.0%} | {wrongly.sum()} ({wrongly.mean():.1%}) "
        f"| {np.median(errors):.1f}°, {np.median(bars):.1f}° | {covered.mean():.0%} "
        f"| {np.median(cpu_s):.2f} s, {cpu_s.max():.2f} s |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--theta-range", type=float, nargs=2, metavar=("LOW", "HIGH"))
    parser.add_argument("--sources", type=int, help="the count to give; by default it is counted")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth link")
    parser.add_argument("--list", action="store_true", help="print each link too")
    arguments = parser.parse_args()
    by_folder = {}
    for folder in arguments.folders:
        by_folder[folder] = []
        for path, truth_deg in links_in(folder)[:: arguments.every]:
            link = trial(path, truth_deg, arguments.sources, arguments.theta_range)
            by_folder[folder].append(link)
            if arguments.list:
                print(path, *(f"{key}={value:.3g}" for key, value in link._asdict().items()), flush=True)
    print(
        "| Set | Links | Median error in φ: ours, beamformer's | Ratio | Near: ours, beamformer's | Of ours, trusted "
        "| Wrong yet trusted | Median whole error, bar | Within three bars | CPU a link: median, most |"
    )
    print("|---" * 10 + "|")
    for folder, links in by_folder.items():
        print_row(folder.name, links)
    if len(by_folder) > 1:
        print_row("all", [link for links in by_folder.values() for link in links])


if __name__ == "__main__":
    main()
