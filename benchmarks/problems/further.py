"""Three problems unlike the six, to show whether a gain in speed carries over to other models."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from benchmarks.problems.loop import G, Goal
from benchmarks.problems.tracking import CASES, Case


def racecar() -> Case:
    """Chase a speed that the bends do not allow, at the limit of grip and from kerb to kerb."""
    wheelbase, grip, half_width, drag = 2.7, 1.0 * G, 2.0, 1e-3

    def dynamics(state: ca.SX, control: ca.SX) -> ca.SX:
        distance, offset, heading, speed, steering = ca.vertsplit(state)  # relative to the centre line
        curvature = 0.03 * ca.sin(distance / 25)
        progress = speed * ca.cos(heading) / (1 - curvature * offset)
        turning = speed * ca.tan(steering) / wheelbase - curvature * progress
        return ca.vertcat(progress, speed * ca.sin(heading), turning, control[0] - drag * speed**2, control[1])

    def friction_circle(state: ca.SX, control: ca.SX) -> ca.SX:
        sideways = state[3] ** 2 * ca.tan(state[4]) / wheelbase
        return 1 - (control[0] ** 2 + sideways**2) / grip**2

    lock = np.append(np.full(4, np.inf), 0.4)
    return Case(
        dynamics,
        "rk4",
        N=40,
        dt=0.08,
        start=np.array([0.0, 0, 0, 18, 0]),
        state=Goal(np.array([0.0, 0, 0, 26, 0]), [0, 0.05, 5, 0.1, 10], (-lock, lock)),
        control=Goal(np.zeros(2), [0.2, 50], ([-9, -0.5], [4, 0.5])),
        clearance=lambda state: ca.vertcat(half_width - state[1], half_width + state[1]),
        reserve=friction_circle,
        penalty=(5, 50),
        steps=150,
        disturbance=[0, 0.02, 0.002, 0.05, 0],
    )


def manipulator() -> Case:
    """Move a seven-joint arm in a vertical plane to a new pose, with limited torques and joint speeds."""
    joints, link, tip_mass, rotor, friction = 7, 0.2, 0.5, 0.6, 0.3
    outboard = tip_mass * np.arange(joints, 0, -1)  # the mass that each link carries
    coupling = ca.DM(link**2 * np.minimum.outer(outboard, outboard))
    summing = ca.sparsify(ca.DM(np.tri(joints)))  # from joint angles to the links' angles from hanging

    def holding(angles: ca.SX | ca.DM) -> ca.SX | ca.DM:
        return summing.T @ (G * link * ca.DM(outboard) * ca.sin(summing @ angles))

    def dynamics(state: ca.SX, torques: ca.SX) -> ca.SX:
        angles, speeds = ca.vertsplit(state, joints)
        directions = ca.repmat(summing @ angles, 1, joints)
        between = directions - directions.T
        inertia = summing.T @ (coupling * ca.cos(between)) @ summing + rotor * ca.DM.eye(joints)
        centrifugal = summing.T @ ((coupling * ca.sin(between)) @ (summing @ speeds) ** 2)
        net = torques - centrifugal - holding(angles) - friction * speeds
        return ca.vertcat(speeds, ca.ldl_solve(net, *ca.ldl(ca.tril2symm(ca.tril(inertia)))))

    pose = np.array([0.5, 0.4, -0.3, 0.5, 0.4, -0.5, 0.6])
    reach, strength = np.repeat([np.inf, 1.0], joints), np.array([25.0, 20, 14, 10, 6, 3, 2])
    return Case(
        dynamics,
        "euler",
        N=25,
        dt=0.04,
        start=np.append([-0.6, -0.3, 0.6, -0.5, -0.6, 0.5, -0.7], np.zeros(joints)),
        state=Goal(np.append(pose, np.zeros(joints)), np.repeat([100, 2], joints), (-reach, reach)),
        control=Goal(holding(ca.DM(pose)).full().ravel(), 0.05, (-strength, strength)),
        terminal_factor=10,
        disturbance=np.repeat([0, 0.02], joints),
    )


def reactors() -> Case:
    """Raise the yield of an exothermic reaction in two cooled tanks in series, up to their temperature limits."""
    dilution, feed_temperature, heating, cooling, lag = 1.0, 3.5, 2.09, 2.09, 0.2  # minutes, mol/l and 100 K

    def dynamics(state: ca.SX, coolant: ca.SX) -> ca.SX:
        concentration, temperature, jacket = ca.vertsplit(state, 2)
        reaction = 7.2e10 * ca.exp(-87.5 / temperature) * concentration
        supply = dilution * (ca.vertcat(1, concentration[0]) - concentration)
        warming = dilution * (ca.vertcat(feed_temperature, temperature[0]) - temperature)
        exchange = cooling * (jacket - temperature)
        return ca.vertcat(supply - reaction, warming + heating * reaction + exchange, (coolant - jacket) / lag)

    hottest = np.array([np.inf, np.inf, 3.45, 3.55, np.inf, np.inf])
    return Case(
        dynamics,
        "rk4",
        N=60,
        dt=0.05,
        start=np.array([0.88, 0.86, 3.24, 3.1, 3.0, 3.0]),
        state=Goal(np.array([0.5, 0.2, 3.5, 3.6, 3.0, 3.3]), [10, 10, 20, 20, 0, 0], (-np.inf, hottest)),
        control=Goal(np.array([3.0, 3.0]), 1, (2.5, 3.6)),
        disturbance=[0.002, 0.002, 0.0002, 0.0002, 0, 0],
    )


FURTHER: dict[str, Callable[[], Case]] = {"racecar": racecar, "manipulator": manipulator, "reactors": reactors}
ALL_CASES = CASES | FURTHER
