"""Step times and cold solves beside the installed acados at its best settings, and the speed targets."""

import argparse
from pathlib import Path

from tqdm import tqdm

from benchmarks.acados import compare, peer
from benchmarks.acados.measure import measure
from benchmarks.problems.catalogue import NAMES, STANDARD
from benchmarks.report import print_environment
from benchmarks.speed.control import positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=STANDARD, help=f"default: {' '.join(STANDARD)}")
    parser.add_argument("--rounds", type=positive, default=10, help="the best of this many counts; default: 10")
    parser.add_argument("--search", action="store_true", help="search acados's settings anew")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a plot of the leads")


def run(arguments: argparse.Namespace) -> bool:
    """Print the tables; true if all answers agree, whether or not the targets are met."""
    if reason := peer.why_absent():
        print(f"Skipping the comparison with acados: {reason}. See docs/benchmarks.md.")
        return True
    print_environment()
    print(f"acados at {peer.version()}. Each step counts with the best of {arguments.rounds} interleaved rounds.")
    names = tqdm(arguments.problems, unit="problem", leave=False, disable=None)
    results = {name: measure(name, arguments.rounds, arguments.search) for name in names}
    compare.print_comparison(results)
    compare.print_settings(results)
    compare.print_targets(results)
    complaints = compare.complaints(results)
    print("", *(complaints or ["All answers agree."]), sep="\n")
    if arguments.plot:
        from benchmarks.acados.plot import save_plot  # Matplotlib is slow to import

        save_plot(results, arguments.plot)
    return not complaints
