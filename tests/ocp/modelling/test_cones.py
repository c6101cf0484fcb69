"""Second-order cones, against the closed form of the projection onto one."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ocp

N = 3


def nearest_force(constrain):
    """Each stage seeks the force nearest to its own target."""
    problem = ocp.Problem(N)
    unused, force = problem.state("unused"), problem.control("force", 3)
    problem.next(unused, unused)
    problem.stage_cost(ocp.least_squares(force - problem.parameter("target", 3)))
    constrain(problem, force)
    return problem


def friction(problem, force):
    problem.bound(force[2], None, problem.parameter("most", value=np.inf))
    slope, gap = problem.parameter("slope", value=1), problem.parameter("gap", value=0)
    problem.subject_to(slope * force[2] + gap >= ocp.norm2(force[:2]), name="friction")


@cache
def friction_solver(**options):
    return nearest_force(friction).solver(**options)


def projected(target, slope):
    width, height = np.hypot(*target[:2]), target[2]
    if width <= slope * height:
        return target
    along = max(0, slope * width + height) / (1 + slope**2)
    return along * np.append(slope * target[:2] / (width or 1), 1)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0.01, 1, 100]), st.floats(0.2, 3), st.sampled_from(["sqp", "ipm"]))
def test_the_nearest_point_is_found_inside_on_the_side_and_at_the_apex(seed, scale, slope, method):
    targets = scale * np.random.default_rng(seed).normal(size=(N, 3))
    solution = friction_solver(method=method, tol=1e-8).solve([0], {"target": targets, "slope": slope})
    assert solution.success
    assert_allclose(solution.u, [projected(target, slope) for target in targets], atol=1e-5)


TARGETS = np.array([[3, 4, 1], [0.3, 0.4, -0.6], [1, 0, 2]])  # for the side, the apex and the inside


@pytest.mark.parametrize("method", ["sqp", "ipm", "shifted", "casadi:ipopt"])
def test_every_method_in_python_finds_it_with_its_price(method):
    solution = friction_solver(method=method, engine="python").solve([0], {"target": TARGETS})
    assert_allclose(solution.u, [[1.8, 2.4, 3], [0, 0, 0], [1, 0, 2]], atol=1e-5)
    assert_allclose(solution.multiplier("friction")[[0, 2]], [2, 0], atol=1e-4)
    assert solution.multiplier("friction")[1] == pytest.approx(0.6, rel=0.05)  # the apex is smaller than the tolerance
    report = solution.report().constraints["friction"]
    assert (report.active, report.violated) == ((0, 1), ())


def test_a_bound_that_leaves_only_the_apex_gives_exact_zeros(engine):
    solution = friction_solver(engine=engine).solve([0], {"target": [3, 4, 1], "most": [0, 1, 0]})
    assert solution.success
    assert_allclose(solution.u[[0, 2], :2], 0, atol=1e-12)
    assert_allclose(solution.u[1], [0.6, 0.8, 1], atol=1e-5)


def test_parameters_switch_a_cone_off_or_leave_it_empty(engine):
    solver = friction_solver(engine=engine)
    assert_allclose(solver.solve([0], {"target": TARGETS, "gap": np.inf}).u, TARGETS, atol=1e-6)
    empty = solver.solve([0], {"target": TARGETS, "most": -1})
    assert empty.status == "infeasible"
    assert "'friction'" in empty.message


def test_a_ball_has_any_radius(engine):
    def ball(problem, force):
        problem.bound(2 * ocp.norm2(force), None, 2 * problem.parameter("radius"))

    solution = nearest_force(ball).solver(engine=engine).solve([0], {"target": [0, 3, 4], "radius": [0, 2, np.inf]})
    assert_allclose(solution.u, [[0, 0, 0], [0, 1.2, 1.6], [0, 3, 4]], atol=1e-5)


def test_a_soft_cone_and_a_norm_in_the_cost_shrink_the_target():
    """Both are the proximal map of the norm, which is zero up to its weight."""

    def soft(problem, force):
        problem.subject_to([ocp.norm2(force) <= 0], soft=ocp.soft(l1=2))

    for constrain in (soft, lambda problem, force: problem.stage_cost(2 * ocp.norm2(force))):
        solution = nearest_force(constrain).solver().solve([0], {"target": [[0, 3, 4], [1, 1, 0], [0, 0, 0]]})
        assert_allclose(solution.u, [[0, 1.8, 2.4], [0, 0, 0], [0, 0, 0]], atol=1e-5)
        assert solution.cost == pytest.approx(2 + 2 * 3 + 1, abs=1e-5)


def test_a_nominal_value_keeps_a_tiny_cone_accurate():
    problem = ocp.Problem(N)
    unused, force = problem.state("unused"), problem.control("force", 3, nominal=1e-7)
    problem.next(unused, unused)
    problem.stage_cost(ocp.least_squares(1e7 * force - problem.parameter("target", 3, value=TARGETS)))
    problem.subject_to(ocp.norm2(force[:2]) <= force[2])
    assert_allclose(1e7 * problem.solver().solve([0]).u, [projected(target, 1) for target in TARGETS], atol=1e-3)


@pytest.mark.parametrize(
    ("relation", "words"),
    [
        (lambda f: ocp.norm2(f[:2]) <= f[2] ** 2, "must be affine"),
        (lambda f: ocp.norm2(f[:2]) <= ca.fabs(f[2]), "must be affine"),
        (lambda f: ocp.norm2(f) >= 1, "only have an upper limit"),
        (lambda f: f[2] <= ocp.norm2(f[:2]), "only have an upper limit"),
        (lambda f: ocp.norm2(f) <= -1, "negative limit"),
        (lambda f: ocp.norm2(f[:2]) <= f, "must be a scalar"),
        (lambda f: ocp.norm1(f) <= 1, "Only one norm2"),
        (lambda f: [ocp.norm2(f) <= 1, f[0] <= 1], "its own call"),
    ],
)
def test_what_is_no_cone_is_refused(relation, words):
    with pytest.raises(ocp.ModelError, match=words):
        nearest_force(lambda problem, force: problem.subject_to(relation(force)))
