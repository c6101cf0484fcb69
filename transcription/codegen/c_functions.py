"""CasADi's instruction list of an expression, written as C on vectors: each lane is another stage."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca

from transcription.codegen.c_calls import Calls
from transcription.codegen.c_operations import (
    MAX_WORK,
    OPERATIONS,
    SCALAR_OPERATIONS,
    TRIGONOMETRIC,
    UNFUSED_OPERATIONS,
    NotCompilableError,
    c_number,
)

_PART_LENGTH = 200  # instructions; a compiler takes time that grows faster than the length of a function
_MAX_UNSPLIT = 6 * _PART_LENGTH  # up to here, passing values between parts would cost more than the split saves


class _Instruction(NamedTuple):
    number: int
    operation: int
    sources: list[int]
    """Work slots; for an input, the argument and the position in it."""
    targets: list[int]
    """Work slots; for an output, the argument and the position in it."""


def c_function(
    calls: Calls,
    name: str,
    inputs: Mapping[str, ca.SX],
    outputs: Mapping[str, ca.SX],
    one_lane: str | None = None,
    *,
    scalar: bool = False,
    fused: bool = False,
    padded: str | None = None,
) -> str:
    """The definition of `void name(const vec *input, ..., vec *output, ...)`, on the nonzeros of each argument.

    The input `one_lane` instead points at one lane of an array of vectors, which is spread over all lanes.
    With `scalar` the code is for LANES = 1, and does exactly the operations of CasADi's own evaluation.
    Only `fused` code may use fused multiply-adds: that is for linear algebra, which is not the user's model.
    The nonzeros of the output `padded` go to their places in a row-major matrix whose rows are whole vectors.
    """
    function = ca.Function(name, list(inputs.values()), list(outputs.values()), {"cse": not scalar})
    slots = function.sz_w() - max((callee.sz_w() for callee in function.find_functions(0)), default=0)
    if slots > MAX_WORK:
        raise NotCompilableError(
            f"The model's derivatives hold {slots:,} intermediate values at once, and the limit for compiled "
            f"code is {MAX_WORK:,}."
        )
    arguments = [f"const {'double' if key == one_lane else 'vec'} *restrict {key}" for key in inputs]
    arguments += [f"vec *restrict {key}" for key in outputs]
    operations = SCALAR_OPERATIONS if scalar else OPERATIONS if fused else UNFUSED_OPERATIONS
    places = [_places(key, output, key == padded) for key, output in outputs.items()]
    writer = _Writer(function, calls, list(inputs), places, one_lane, operations)
    code = [
        _Instruction(k, function.instruction_id(k), function.instruction_input(k), function.instruction_output(k))
        for k in range(function.n_instructions())
    ]
    if len(code) <= _MAX_UNSPLIT:
        return _definition(f"INTERNAL void {name}", arguments, writer.write(code, set()))

    parts = [code[start : start + _PART_LENGTH] for start in range(0, len(code), _PART_LENGTH)]
    definitions, live = [], set[int]()
    for i, part in reversed(list(enumerate(parts))):
        head = f"static NOINLINE void {name}_{i}"
        definitions.append(_definition(head, [*arguments, "vec *restrict work"], writer.write(part, live)))
        live = _live_before(part, live)
    body = [f"vec work[{slots}];"]
    body += [f"{name}_{i}({', '.join([*inputs, *outputs])}, work);" for i in range(len(parts))]
    return "\n".join([*definitions[::-1], _definition(f"INTERNAL void {name}", arguments, body)])


def _places(name: str, output: ca.SX, padded: bool) -> list[str]:
    if not padded:
        return [f"{name}[{n}]" for n in range(output.nnz())]
    entries = zip(*output.sparsity().get_triplet(), strict=True)
    return [f"{name}[{row} * VECTORS({output.size2()}) * LANES + {column}]" for row, column in entries]


def _definition(head: str, arguments: list[str], body: list[str]) -> str:
    lines = "\n  ".join([f"(void){argument.split()[-1]};" for argument in arguments] + body)
    return f"{head}({', '.join(arguments)}) {{\n  {lines}\n}}\n"


def _live_before(code: list[_Instruction], live_after: set[int]) -> set[int]:
    """The work slots whose values are needed by this code or after it."""
    live = set(live_after)
    for _, operation, sources, targets in reversed(code):
        if operation != ca.OP_OUTPUT:
            live.difference_update(targets)
        if operation != ca.OP_INPUT:
            live.update(sources)
    return live


class _Writer:
    def __init__(
        self,
        function: ca.Function,
        calls: Calls,
        inputs: list[str],
        outputs: list[list[str]],
        one_lane: str | None,
        operations: Mapping[int, str],
    ) -> None:
        self._function, self._calls, self._expressions = function, calls, functools.cache(function.instructions_sx)
        self._inputs, self._outputs, self._one_lane = inputs, outputs, one_lane
        self._scalar, self._operations = operations is SCALAR_OPERATIONS, operations

    def write(self, code: list[_Instruction], live_after: set[int]) -> list[str]:
        """CasADi reuses its slots, while C gets a new constant for each value; `work` passes them between parts."""
        lines: list[str] = []
        in_slot: dict[int, str] = {}
        angles: dict[str, str] = {}
        for k, operation, sources, targets in code:
            slots = [] if operation == ca.OP_INPUT else sources
            operands = [in_slot.get(slot) or f"work[{slot}]" for slot in slots]
            if operation == ca.OP_OUTPUT:
                lines.append(f"{self._outputs[targets[0]][targets[1]]} = {operands[0]};")
            elif operation == ca.OP_CALL:
                callee = self._calls.name_of(self._expressions()[k].which_function())
                lines += [f"vec v{k}[{len(targets)}];", f"{callee}((const vec[]){{{', '.join(operands)}}}, v{k});"]
                in_slot |= {target: f"v{k}[{i}]" for i, target in enumerate(targets)}
            else:
                if operation in TRIGONOMETRIC and not self._scalar:
                    if operands[0] not in angles:
                        lines.append(f"const sine_cosine angle{k} = vsincos({operands[0]});")
                    operands = [angles.setdefault(operands[0], f"angle{k}")]
                lines.append(f"const vec v{k} = {self._value(k, operation, sources, operands)};")
                in_slot[targets[0]] = f"v{k}"
        return lines + [f"work[{slot}] = {value};" for slot, value in in_slot.items() if slot in live_after]

    def _value(self, k: int, operation: int, sources: list[int], operands: list[str]) -> str:
        if operation == ca.OP_INPUT:
            key, index = self._inputs[sources[0]], sources[1]
            return f"vsplat({key}[{index} * LANES])" if key == self._one_lane else f"{key}[{index}]"
        if operation == ca.OP_CONST:
            return f"vsplat({c_number(self._function.instruction_constant(k))})"
        if operation not in self._operations:
            raise NotCompilableError(f"The native engine cannot compile {self._expressions()[k]!s:.60}.")
        return self._operations[operation].format(*operands)
