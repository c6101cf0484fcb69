"""Numbers that reach the engine as bytes: in any layout, unshared with the caller, and checked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ocp.arguments.inputs import Parameters
from ocp.arguments.packing import Instant, ParameterPacking
from ocp.solution import record_of
from tests.support.small_problems import INF, slew_limited_tank, stepper, tank

LIMITS = np.array([[-1.0, 1], [-2, 2], [0, 3], [-4, 1], [-5, 5]])
LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "backwards": lambda array: array[::-1].copy()[::-1],
    "integer": lambda array: array.astype(int),
    "float32": lambda array: array.astype(np.float32),
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize(("N", "size"), [(1, 1), (1, 2), (2, 1), (2, 2), (2, 3), (3, 2)])
def test_each_shape_is_packed_as_it_is_read(N, size):
    solver = tank(N, size)[0].solver(engine="python")
    lowered = record_of(solver.solve(np.zeros(size), {"inflow": 0})).lowered
    parameters = Parameters(lowered.model)
    packing = ParameterPacking(lowered, parameters)
    shapes = [(), *((n,) for n in range(5)), *np.ndindex(5, 5), (N + 1, size, 1)]
    arrays = [np.arange(np.prod(shape), dtype=float).reshape(shape) + 1 for shape in shapes]
    for value in [*arrays, *(array.tolist() for array in arrays), 3, np.float64(2)]:
        params = {"inflow": np.array(value) if isinstance(value, np.ndarray) else value}
        try:
            (expected,) = parameters.overlay(parameters.declared, params)
        except ValueError:
            with pytest.raises(ValueError, match="'inflow' must be"):
                packing.follow(packing.declared, {}, params, Instant())
        else:
            (found,) = packing.unpack(packing.follow(packing.declared, {}, params, Instant())[0])
            assert_array_equal(found, expected, strict=True)


def test_the_layout_and_type_of_an_array_do_not_matter(engine):
    problem = stepper().problem
    mpc, solver, x, inputs = (
        problem.controller(engine=engine),
        problem.solver(engine=engine),
        np.array([9.0]),
        LIMITS[:4, 0],
    )
    expected = solver.solve(x, {"input": LIMITS}, {"u": inputs})
    assert_allclose(expected.u[:, 0], [-1, -2, 0, -3], atol=1e-5)
    for convert in LAYOUTS.values():
        params = {"input": convert(LIMITS), "weight": convert(np.ones(2))}
        assert_array_equal(solver.solve(convert(x), params, {"u": convert(inputs)}).u, expected.u)
        mpc(convert(x), params)
        assert_allclose(mpc.solution.u, expected.u, atol=1e-5)


def test_a_packed_guess_is_the_start(engine):
    solver = stepper().problem.solver(engine=engine, max_iter=0)
    guess = {"x": np.arange(5.0), "u": np.array([1.0, 1, 1, 1])}
    start = solver.solve([0], guess=guess)
    assert_array_equal(start["x"], guess["x"])
    assert_array_equal(start["u"], guess["u"])
    assert_array_equal(solver.solve([0], guess={"u": 2})["u"], [2] * 4)
    with pytest.raises(ValueError, match=r"guess\['x'\] must be"):
        solver.solve([0], guess={"x": np.arange(4.0)})


def test_later_changes_to_the_callers_arrays_reach_nothing(engine):
    problem = stepper().problem
    mpc, solver = problem.controller(engine=engine), problem.solver(engine=engine)
    x, limits = np.array([9.0]), LIMITS.copy()
    solved, first = solver.solve(x, {"input": limits}), mpc(x, {"input": limits})
    limits *= 0.5
    mpc.prepare({"input": limits})
    plan = mpc.solution  # asked for only now, and read only at the end
    limits *= 0.5
    assert_allclose(mpc.feedback(x), [-0.5], atol=1e-6)
    assert_allclose(mpc(x, {"input": limits}), [-0.25], atol=1e-6)  # the same array, with other numbers
    x[0] = 1
    solver.solve(x, {"input": limits})
    assert_allclose(first, [-1], atol=1e-6)
    for solution in (solved, plan):
        assert_array_equal(solution["input"], LIMITS)
        assert_allclose([solution.x[0, 0], solution.u[0, 0]], [9, -1], atol=1e-6)


def test_what_the_engine_refuses_is_named_and_changes_nothing(engine):
    problem, x, holed = stepper().problem, np.array([9.0]), LIMITS.copy()
    holed[3, 1] = np.nan
    solver = problem.solver(engine=engine)
    mpc, twin = (problem.controller(rti=True, engine=engine) for _ in range(2))
    assert_array_equal(mpc(x, {"input": LIMITS}), twin(x, {"input": LIMITS}))
    for params, message in [
        ({"target": 3.0, "input": holed}, "The parameter 'input' must not be NaN"),
        ({"target": 3.0, "weight": [1, np.nan]}, "The parameter 'weight' must not be NaN"),
        ({"target": 3.0, "input": np.full((5, 2), INF)}, "'input'.* infinite on the wrong side"),
    ]:
        for call in (mpc, solver.solve, lambda _, params: mpc.prepare(params)):
            with pytest.raises(ValueError, match=message) as caught:
                call(x, params)
            assert caught.type is ValueError
    with pytest.raises(ValueError, match="The state must be finite"):
        mpc(x * INF, {"target": 3.0})
    with pytest.raises(ValueError, match="x0 must be finite"):
        solver.solve([np.nan])
    with pytest.raises(ValueError, match=r"guess\['u'\] must be finite"):
        solver.solve(x, guess={"u": np.full(4, INF)})
    assert_array_equal(mpc.solution.u, twin.solution.u)
    assert_array_equal(mpc(x), twin(x))
    assert_array_equal(mpc.solution["target"], np.zeros(5))


def test_a_parameter_without_a_value_is_asked_for(engine):
    mpc = tank()[0].controller(engine=engine)
    for call in (mpc.prepare, lambda: mpc(np.zeros(1))):
        with pytest.raises(ValueError, match="'inflow' has no value"):
            call()
    assert mpc.status is None and mpc(np.zeros(1), {"inflow": 0}) == pytest.approx(0)


def test_a_refused_state_leaves_the_previous_input(engine):
    mpc = slew_limited_tank().controller(engine=engine)
    for expected in (-0.1, -0.2):
        with pytest.raises(ValueError, match="finite"):
            mpc(np.array([np.nan]), u_prev=3)
        assert mpc(np.array([0.9])) == pytest.approx(expected, abs=1e-6)
