"""How the time of a solve and of a real-time step grows with the number of scenarios."""

import argparse
from collections.abc import Sequence

import casadi as ca
import numpy as np

import ocp
from benchmarks.report import figure, print_environment, print_table
from benchmarks.speed.control import positive

STEPS = 20


def pendulum() -> ocp.Problem:
    problem = ocp.Problem(N=20, dt=0.1)
    (angle, spin), torque = problem.states("angle spin"), problem.control("torque")
    gravity, gain = problem.parameter("energy", value=1) ** 3, problem.parameter("rate", value=1) ** 3
    problem.der([angle, spin], [spin, gain * torque - gravity * ca.sin(angle)])
    problem.stage_cost(ocp.least_squares([angle, spin, torque], [10, 1, 0.1]))
    problem.terminal_cost(10 * angle**2)
    problem.bound([torque, spin], [-1, -0.7], [1, None])
    return problem


def reactor() -> ocp.Problem:
    """Klatt and Engell's stirred tank, with an uncertain activation energy and an uncertain rate."""
    problem = ocp.Problem(N=20, dt=0.005)
    states, (feed, cooling) = problem.states("reactant product inside jacket"), problem.controls("feed cooling")
    reactant, product, inside, jacket = states
    kelvin, exchange = inside + 273.15, 4032 * 0.215 * (inside - jacket)
    constant = 1.287e12 * ca.exp(-9758.3 / kelvin)
    wanted, onward = problem.parameter("rate", value=1) * constant * reactant, constant * product
    aside = 9.043e9 * ca.exp(-8560 * problem.parameter("energy", value=1) / kelvin) * reactant**2
    heat = (11 * onward + 41.85 * aside - 4.2 * wanted - exchange / 10.01) / (0.9342 * 3.01)
    problem.der([reactant, product], [feed * (5.1 - reactant) - wanted - aside, wanted - onward - feed * product])
    problem.der([inside, jacket], [feed * (130 - inside) + heat, (cooling + exchange) / 10])
    problem.stage_cost(ocp.least_squares([product - 0.6, problem.delta([feed, cooling])], [2, 2e-5, 5e-10]))
    problem.terminal_cost((product - 0.6) ** 2)
    problem.bound([*states, feed, cooling], [0.1, 0.1, 50, 50, 5, -8500], [2, 2, None, 140, 100, 0])
    problem.subject_to(inside <= 140, soft=ocp.soft(l1=100))
    return problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--values", nargs="+", type=positive, default=[3, 9], help="of each of two parameters")
    parser.add_argument("--rounds", type=positive, default=7, help="the best of this many counts; default: 7")


def run(arguments: argparse.Namespace) -> bool:
    """True if every solve and step succeeds."""
    print_environment()
    cases = [("A pendulum", pendulum(), [1.0, 0]), ("A stirred tank", reactor(), [0.8, 0.5, 134.14, 130])]
    return all([compare(*case, arguments) for case in cases])  # noqa: C419 (each prints its table)


def compare(title: str, problem: ocp.Problem, start: Sequence[float], arguments: argparse.Namespace) -> bool:
    loops = []
    for count in arguments.values:
        energy, rate = np.meshgrid(np.linspace(0.95, 1.05, count), np.linspace(0.9, 1.1, count))
        scenarios = {"energy": energy.ravel(), "rate": rate.ravel()}
        loops.append((problem.solver(scenarios=scenarios), problem.controller(rti=True, scenarios=scenarios)))
    seconds, solved = np.full((len(loops), STEPS), np.inf), True
    for _ in range(arguments.rounds):
        for best, (solver, mpc) in zip(seconds, loops, strict=True):
            solution, loop = solver.solve(start), ocp.simulate(mpc, start, STEPS, progress=False)
            np.minimum(best, [solution.solve_time, *loop.solve_time[1:]], out=best)
            solved &= solution.success and loop.success
    measures = {"cold solve (ms)": seconds[:, 0], "real-time step, mean (ms)": seconds[:, 1:].mean(axis=1)}
    rows = [[label, *map(figure, 1e3 * times), figure(times[-1] / times[0])] for label, times in measures.items()]
    counts = [solver.solve(start).linear_solves for solver, _ in loops]
    rows.insert(1, ["its QP iterations", *map(str, counts), figure(counts[-1] / counts[0])])
    print_table(title, ["scenarios", *(str(count**2) for count in arguments.values), "last over first"], rows)
    return solved
