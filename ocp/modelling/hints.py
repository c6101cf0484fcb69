"""What to write in place of a name that `Problem` or `Phases` does not have."""

from difflib import get_close_matches

_HINTS = {
    name: hint
    for names, hint in {
        "solve solve_batch": "Build a solver first: problem.solver().solve(x0).",
        "minimize minimise cost objective add_cost set_objective running_cost": (
            "Add costs with stage_cost(), integral_cost() and terminal_cost()."
        ),
        "maximize maximise": "Add the negative with stage_cost(), integral_cost() or terminal_cost().",
        "terminal_constraint final_constraint": 'Write subject_to(relation, at="end").',
        "constraint constraints add_constraint path_constraint": "Use subject_to() or bound().",
        "initial_state initial_condition initial_constraint x0": "Pass it to the solve: problem.solver().solve(x0).",
        "set_initial initial_guess guess": "Pass guess= to solve() or controller().",
        "set_value set_parameter": "Pass params={name: value} to solve() or to the controller.",
        "dynamics ode set_der set_rhs": "Use der(state, expression), or next(state, expression) in discrete time.",
        "input inputs": "Use control() or controls().",
        "mpc": "Use controller().",
        "simulate": "Write ocp.simulate(problem.controller(), x0, steps).",
    }.items()
    for name in names.split()
}


def missing_attribute(name: str, owner: type) -> str:
    message = f"{owner.__name__!r} object has no attribute {name!r}"
    if name in _HINTS:
        return f"{message}. {_HINTS[name]}"
    public = [other for other in dir(owner) if not other.startswith("_")]
    nearest = [] if name.startswith("_") else get_close_matches(name, public, n=1)
    return f"{message}. Did you mean {nearest[0]!r}?" if nearest else message
