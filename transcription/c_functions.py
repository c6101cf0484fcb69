"""CasADi's instruction list of an expression, written as C on vectors: each lane is another stage."""

import functools
import math
from collections.abc import Mapping

import casadi as ca

from transcription.c_calls import Calls, NotCompilableError

_LIBRARY_UNARY = "exp log sqrt asin acos atan floor ceil fabs erf sinh cosh tanh asinh acosh atanh log1p expm1"
_LIBRARY_BINARY = "pow fmod copysign fmin fmax atan2 hypot remainder"

_CIRCULAR = {ca.OP_SIN: "{0}.sine", ca.OP_COS: "{0}.cosine", ca.OP_TAN: "{0}.sine / {0}.cosine"}
_OPERATIONS = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_LT: "vtruth({0} < {1})",
    ca.OP_LE: "vtruth({0} <= {1})",
    ca.OP_EQ: "vtruth({0} == {1})",
    ca.OP_NE: "vtruth({0} != {1})",
    ca.OP_NOT: "vtruth({0} == 0.0)",
    ca.OP_AND: "vtruth(({0} != 0.0) & ({1} != 0.0))",
    ca.OP_OR: "vtruth(({0} != 0.0) | ({1} != 0.0))",
    ca.OP_SIGN: "vsign({0})",
    ca.OP_IF_ELSE_ZERO: "vkeep({0} != 0.0, {1})",
    ca.OP_CONSTPOW: "vpow({0}, {1})",
    **{getattr(ca, f"OP_{name.upper()}"): f"v{name}({{0}})" for name in _LIBRARY_UNARY.split()},
    **{getattr(ca, f"OP_{name.upper()}"): f"v{name}({{0}}, {{1}})" for name in _LIBRARY_BINARY.split()},
}


def c_function(
    calls: Calls, name: str, inputs: Mapping[str, ca.SX], outputs: Mapping[str, ca.SX], one_lane: str | None = None
) -> str:
    """The definition of `void name(const vec *input, ..., vec *output, ...)`, on the nonzeros of each argument.

    The input `one_lane` instead points at one lane of an array of vectors, which is spread over all lanes.
    """
    function = ca.Function(name, list(inputs.values()), list(outputs.values()), {"cse": True})
    input_names, output_names = list(inputs), list(outputs)
    arguments = [f"const {'double' if key == one_lane else 'vec'} *restrict {key}" for key in inputs]
    arguments += [f"vec *restrict {key}" for key in outputs]
    lines = [f"(void){key};" for key in (*inputs, *outputs)]
    variable_in: dict[int, str] = {}  # CasADi reuses its work slots; C gets a new constant for each value
    angles: set[str] = set()
    instructions = functools.cache(function.instructions_sx)
    for k in range(function.n_instructions()):
        operation, sources, targets = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            lines.append(f"{output_names[targets[0]]}[{targets[1]}] = {variable_in[sources[0]]};")
            continue
        if operation == ca.OP_INPUT:
            key, index = input_names[sources[0]], sources[1]
            value = f"vsplat({key}[{index} * LANES])" if key == one_lane else f"{key}[{index}]"
        elif operation == ca.OP_CONST:
            value = f"vsplat({c_number(function.instruction_constant(k))})"
        elif operation in _CIRCULAR:
            angle = variable_in[sources[0]]
            if angle not in angles:
                angles.add(angle)
                lines.append(f"const sine_cosine of_{angle} = vsincos({angle});")
            value = _CIRCULAR[operation].format(f"of_{angle}")
        elif operation in _OPERATIONS:
            value = _OPERATIONS[operation].format(*(variable_in[source] for source in sources))
        elif operation != ca.OP_CALL:
            raise NotCompilableError(f"The native engine cannot compile the operation in {instructions()[k]!s:.60}.")
        else:
            callee = instructions()[k].which_function()
            values = ", ".join(variable_in[source] for source in sources)
            lines.append(f"vec v{k}[{len(targets)}];")
            lines.append(f"{calls.name_of(callee)}((const vec[]){{{values}}}, v{k});")
            variable_in |= {target: f"v{k}[{i}]" for i, target in enumerate(targets)}
            continue
        variable_in[targets[0]] = f"v{k}"
        lines.append(f"const vec v{k} = {value};")
    body = "\n  ".join(lines)
    return f"INTERNAL void {name}({', '.join(arguments)}) {{\n  {body}\n}}\n"


def c_number(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return repr(float(value))
