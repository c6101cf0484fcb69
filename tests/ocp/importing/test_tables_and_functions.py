"""Tables against SciPy, and problems that call CasADi functions against Opti with IPOPT."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RegularGridInterpolator

import ocp
from transcription.codegen.c_model import model_sources

AXES = [np.array([-1, -0.2, 0.5, 0.6, 2]), np.array([0, 1, 3, 4.0]), np.array([10, 11, 12, 15, 17, 20.0])]


def random_values(axes, *more):
    return np.random.default_rng(0).normal(size=(*map(len, axes), *more))


def spline(axes, values, point):
    """Axis by axis, continued along the tangent."""
    for axis, x in zip(axes, point, strict=True):
        curve, edge = CubicSpline(axis, values), np.clip(x, axis[0], axis[-1])
        values = curve(edge) + curve(edge, 1) * (x - edge)
    return values


def multilinear(axes, values, point):
    return RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)(point)[0]


@pytest.mark.parametrize("outside", ["hold", "extrapolate"])
@pytest.mark.parametrize(("method", "oracle"), [("linear", multilinear), ("cubic", spline)])
@pytest.mark.parametrize(("dimensions", "more"), [(1, ()), (1, (2,)), (2, ()), (2, (3,)), (3, ())])
def test_tables_agree_with_scipy_inside_and_outside(dimensions, more, method, oracle, outside):
    axes = AXES[:dimensions]
    values = random_values(axes, *more)
    table = ocp.table(axes if dimensions > 1 else axes[0], values, method, outside=outside)
    low, high = np.array([[axis[0], axis[-1]] for axis in axes]).T
    for point in [low, high, *np.random.default_rng(1).uniform(low - 2, high + 2, (30, dimensions))]:
        expected = oracle(axes, values, np.clip(point, low, high) if outside == "hold" else point)
        assert_allclose(table(*point).full().ravel(), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("points", [4, 17, 18, 19, 20, 257, 260, 5000])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_long_axes_have_scipys_values_and_derivatives(points, scale):
    rng, x = np.random.default_rng(points), ca.SX.sym("x")
    grid, values = np.cumsum(rng.uniform(0.1, 1, points)), rng.normal(size=points)
    at = np.r_[grid[:20], grid[-20:], rng.uniform(grid[0], grid[-1], 50)]
    assert_allclose(ocp.table(grid, scale * values)(at).full().ravel() / scale, np.interp(at, grid, values), atol=1e-13)
    value = ocp.table(grid, scale * values, "cubic")(x)
    derivatives = ca.Function("derivatives", [x], [value, *ca.hessian(value, x)[::-1]])(at)
    for order, found in enumerate(derivatives):
        assert_allclose(found.full().ravel() / scale, CubicSpline(grid, values)(at, order), atol=1e-8)


def test_a_linear_tables_slope_is_not_taken_for_constant_and_its_mixed_derivative_is_there():
    values, x = random_values(AXES[:2]), ca.SX.sym("x", 2)
    assert ca.depends_on(ca.gradient(ocp.table(AXES[0], values[:, 0], outside="extrapolate")(x[0]), x), x)
    hessian = ca.Function("hessian", [x], [ca.hessian(ocp.table(AXES[:2], values)(x[0], x[1]), x)[0]])
    assert_allclose(hessian([1, 2])[0, 1], np.diff(np.diff(values[3:, 1:3]), axis=0) / (1.4 * 2))


@pytest.mark.parametrize("method", ["linear", "cubic"])
@pytest.mark.parametrize("outside", ["hold", "extrapolate"])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_symbolic_values_give_the_same_table(method, outside, dimensions):
    axes = AXES[:dimensions]
    values = random_values(axes)
    data, x = ca.SX.sym("data", *values.shape), ca.SX.sym("x", dimensions)
    table = ca.Function("table", [x, data], [ocp.table(axes, data, method, outside=outside)(*ca.vertsplit(x))])
    for point in np.random.default_rng(1).uniform(-2, 5, (10, dimensions)):
        assert_allclose(table(point, values), ocp.table(axes, values, method, outside=outside)(*point), atol=1e-10)
    with pytest.raises(ValueError, match="Symbolic values of table"):
        ocp.table(axes, data[1:, :])


def test_a_large_table_is_compiled_with_one_copy_of_its_data():
    grid = np.linspace(-2, 2, 200)
    bowl = ocp.table([grid, grid], np.add.outer((grid - 0.3) ** 2, grid**2), "cubic", outside="extrapolate")
    problem = ocp.Problem(N=1)
    x, u = problem.state("x"), problem.control("u", 2)
    problem.next(x, x)
    problem.stage_cost(bowl(u[0], u[1] - x))
    solver = problem.solver(engine="native")
    assert_allclose(solver.solve([0.5]).u[0], [0.3, 0.5], atol=1e-6)
    assert model_sources(solver._runtime.lowered.stages)["model.c"].count(f"[{200 * 200}] =") == 1


def test_a_spline_fits_a_very_uneven_grid():
    grid = np.geomspace(1e-3, 1e3, 60)
    assert_allclose(ocp.table(grid, np.log(grid), "cubic")(grid).full().ravel(), np.log(grid), atol=1e-10)


@pytest.mark.parametrize("outside", ["hold", "extrapolate"])
def test_slopes_on_and_beyond_the_edges(outside):
    values, x = random_values(AXES[:1]), ca.SX.sym("x")
    slope = ca.Function("slope", [x], [ca.gradient(ocp.table(AXES[0], values, "cubic", outside=outside)(x), x)])
    edges = CubicSpline(AXES[0], values)([-1, 2], 1)
    assert_allclose([float(slope(-1)), float(slope(2))], edges)
    assert_allclose([float(slope(-5)), float(slope(5))], edges * (outside == "extrapolate"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 1], [1, 2, 3]), "strictly increasing"),
        (([0, 1, 2], [1, 2, 3], "cubic"), "at least 4 points"),
        (([], []), "at least 2 points"),
        (([0, 1], [1, np.nan]), "finite"),
        (([0, 1], [1, 2], "cubik"), "Did you mean 'cubic'"),
        (([[0, 1], [0, 1, 2]], np.ones((3, 2))), r"shape \(2, 3\)"),
        ((np.meshgrid([0, 1], [0, 1]), np.ones((2, 2))), "flat array"),
    ],
)
def test_bad_tables_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ocp.table(*arguments)


def symbolic(kind):
    a, b = kind.sym("a"), kind.sym("b")
    return ca.Function("model", [a, b], [ca.sin(a) + 0.2 * a * b])


def with_a_linear_solver():
    a, b = ca.MX.sym("a"), ca.MX.sym("b")
    matrix = ca.blockcat([[2 + a**2, 0.1 * b], [0.1 * b, 3]])
    return ca.Function("model", [a, b], [ca.solve(matrix, ca.vertcat(2 * a, b), "qr")[0]])


def with_a_bspline():
    a, b = ca.MX.sym("a"), ca.MX.sym("b")
    knots = [[-3.0] * 4 + [0.0] + [3.0] * 4]
    return ca.Function("model", [a, b], [ca.bspline(a, ca.DM([-1, -1.5, 0, 1.5, 1]), knots, [3], 1, {}) + 0.2 * a * b])


def tabulated(method, outside):
    grid = [np.linspace(-0.5, 0.8, 6), np.linspace(-3, 3, 5)]
    return ocp.table(grid, np.sin(grid[0])[:, None] + 0.2 * np.outer(*grid), method, outside=outside)


FUNCTIONS = {
    "SX": lambda: symbolic(ca.SX),
    "MX": lambda: symbolic(ca.MX),
    "MX with a solve": with_a_linear_solver,
    "MX with a B-spline": with_a_bspline,
    "linear table": lambda: tabulated("linear", "hold"),
    "spline": lambda: tabulated("cubic", "extrapolate"),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_work_in_dynamics_costs_and_constraints(name, engine):
    f, N = FUNCTIONS[name](), 6
    problem = ocp.Problem(N)
    x, u = problem.state("x"), problem.control("u")
    problem.next(x, x + 0.2 * (u - f(x, u)))
    problem.stage_cost(ocp.least_squares([f(x, u), u]) + 2 * x**2)
    problem.subject_to(u + f(x, u) >= -0.4, name="limit")
    solution = problem.solver(engine=engine, tol=1e-9).solve([1])

    opti = ca.Opti()
    controls, state, cost = opti.variable(N), 1, 0
    for control in ca.vertsplit(controls):
        value = f(state, control)
        cost += (value**2 + control**2) / 2 + 2 * state**2
        opti.subject_to(control + value >= -0.4)
        state = state + 0.2 * (control - value)
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11})

    assert solution.success, solution.message
    assert solution.multiplier("limit").min() < -0.01
    assert_allclose(solution["u"], opti.solve().value(controls), atol=1e-6)


def test_mx_and_uncalled_functions_get_advice():
    with pytest.raises(ocp.ModelError, match="Wrap it in a function"):
        ocp.least_squares([1, ca.MX.sym("y")])
    with pytest.raises(ocp.ModelError, match="call it on"):
        ocp.least_squares(symbolic(ca.SX))


def test_an_mx_function_with_no_scalar_form_keeps_its_names_and_defaults():
    a, b = ca.MX.sym("a", 2, 2), ca.MX.sym("b")
    f = ca.Function("f", [a, b], [ca.inv(a)[0, 0] * b], ["a", "b"], ["entry"], {"default_in": [0, 3]})
    x = ca.SX.sym("x")
    entry = f(a=ca.diag(ca.vertcat(x, 1)))["entry"]
    assert_allclose(np.ravel(ca.Function("g", [x], [entry, ca.gradient(entry, x)])(2)), [1.5, -0.75])
    with pytest.raises(RuntimeError, match="shape"):
        f(ca.SX.sym("wrong", 3), 1)


class Scalar(ca.Callback):
    """A Python function, and then as many of its derivatives as are given."""

    def __init__(self, name, function, *derivatives, inputs=1):
        super().__init__()
        self.function, self.derivatives, self.inputs = function, derivatives, inputs
        self.construct(name, {})

    def get_n_in(self):
        return self.inputs

    def eval(self, arguments):
        return [self.function(float(arguments[0]))]

    def has_jacobian(self):
        return bool(self.derivatives)

    def get_jacobian(self, name, *_):
        self.kept = Scalar(name, *self.derivatives, inputs=2)
        return self.kept


@pytest.mark.filterwarnings("ignore:The much slower Python engine")
@pytest.mark.parametrize("options", [{}, {"hessian": "gauss-newton"}])
def test_a_callback_needs_only_its_jacobian(options):
    def cost(loss, **options):
        problem = ocp.Problem(N=5, dt=0.2)
        x, u = problem.state("x"), problem.control("u")
        problem.der(x, u - loss(x))
        problem.stage_cost(ocp.least_squares([x - 1, u]))
        solution = problem.solver(**options).solve([0.5])
        assert solution.success
        return solution.cost

    callback = Scalar("loss", np.tanh, lambda x: np.cosh(x) ** -2)
    assert cost(callback, **options) == pytest.approx(cost(ca.tanh, engine="python"))
