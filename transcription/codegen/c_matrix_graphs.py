"""MX functions with large constant matrices, such as neural networks, as loops on vectors: each lane is another stage.

The code's length then follows the number of layers, and not that of the weights.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from transcription.codegen.c_operations import MAX_WORK, TRIGONOMETRIC, UNFUSED_OPERATIONS, NotCompilableError, c_number
from transcription.codegen.c_tables import c_table

MANY_WEIGHTS = 2000  # fewer are written out in a few seconds, and that code is faster
_PANEL = 8  # rows of a matrix that are summed at once, which hides the latency of the additions
_REARRANGEMENTS = {
    getattr(ca, f"OP_{name}")
    for name in [
        "GETNONZEROS",
        "SETNONZEROS",
        "ADDNONZEROS",
        "HORZCAT",
        "VERTCAT",
        "DIAGCAT",
        "HORZSPLIT",
        "VERTSPLIT",
        "DIAGSPLIT",
        "RESHAPE",
        "TRANSPOSE",
        "PROJECT",
        "HORZREPMAT",
        "HORZREPSUM",
        "SPARSITY_CAST",
    ]
}
_KERNELS = f"""/* out += W x, with W in panels of {_PANEL} rows. */
static NOINLINE __attribute__((unused)) void add_dense_product(int rows, int columns, const double *panels,
                                                              const vec *x, int x_stride, vec *out, int out_stride) {{
  for (int first = 0; first < rows; first += {_PANEL}) {{
    vec sum[{_PANEL}];
    UNROLL for (int i = 0; i < {_PANEL}; i++) sum[i] = vsplat(0.0);
    for (int j = 0; j < columns; j++, panels += {_PANEL}) {{
      UNROLL for (int i = 0; i < {_PANEL}; i++) sum[i] += panels[i] * x[j * x_stride];
    }}
    UNROLL for (int i = 0; i < {_PANEL}; i++) if (first + i < rows) out[(first + i) * out_stride] += sum[i];
  }}
}}

/* out += W x, with W in compressed rows. */
static NOINLINE __attribute__((unused)) void add_sparse_product(int rows, const int *start, const int *column,
                                                               const double *entry, const vec *x, vec *out) {{
  for (int i = 0; i < rows; i++) {{
    vec sum = out[i];
    for (int n = start[i]; n < start[i + 1]; n++) sum += entry[n] * x[column[n]];
    out[i] = sum;
  }}
}}
"""


class _Buffer(NamedTuple):
    """The nonzeros of a matrix that depends on the inputs."""

    array: str
    offset: int
    size: int

    def __str__(self) -> str:
        return f"({self.array} + {self.offset})"


_Value: TypeAlias = _Buffer | ca.DM


def suits_loops(function: ca.Function) -> bool:
    """Whether it has many weights, and it and its second derivatives can be written."""
    if not function.is_a("MXFunction") or function.sz_w() < MANY_WEIGHTS:  # the work holds the constants too
        return False
    try:
        if _Writer(function, _Arrays()).weights < MANY_WEIGHTS:
            return False
        _Writer(function.reverse(1).forward(1), _Arrays())
    except (NotCompilableError, RuntimeError):
        return False
    return True


class MatrixGraphs:
    """Collects such functions. A function and its derivatives share their arrays."""

    def __init__(self) -> None:
        self._arrays, self._functions = _Arrays(), list[str]()

    def add(self, function: ca.Function, name: str) -> bool:
        """Defines `void name(const vec *in, vec *out)`, unless the function does not suit."""
        if not function.is_a("MXFunction") or function.sz_w() < MANY_WEIGHTS:
            return False
        arrays = _Arrays(self._arrays)
        try:
            writer = _Writer(function, arrays)
        except (NotCompilableError, RuntimeError):
            return False
        body = "\n  ".join([f"vec work[{max(1, writer.work)}];", "(void)in, (void)work;", *writer.lines])
        self._functions.append(f"static NOINLINE void {name}(const vec *in, vec *out) {{\n  {body}\n}}\n")
        self._arrays = arrays
        return True

    def definitions(self) -> list[str]:
        return [_KERNELS, *self._arrays.definitions(), *self._functions] if self._functions else []


class _Arrays(dict[tuple[str, bytes], str]):
    """The names of constant arrays, by their type and content."""

    def name(self, kind: str, values: Sequence[float] | np.ndarray) -> str:
        return self.setdefault((kind, np.asarray(values, dtype=float).tobytes()), f"graph_array{len(self)}")

    def definitions(self) -> list[str]:
        tables = ((kind, name, np.frombuffer(content)) for (kind, content), name in self.items())
        return [c_table(kind, name, values.astype(kind).tolist()) for kind, name, values in tables]


class _Writer:
    def __init__(self, function: ca.Function, arrays: _Arrays) -> None:
        self.lines: list[str] = []
        self.work = self.weights = 0
        self._arrays, self._free = arrays, defaultdict[int, list[_Buffer]](list)
        inputs = [0, *accumulate(map(function.nnz_in, range(function.n_in())))]
        outputs = [0, *accumulate(map(function.nnz_out, range(function.n_out())))]
        slots: dict[int, _Value] = {}
        for k in range(function.n_instructions()):
            node = function.instruction_MX(k)
            if node.op() == ca.OP_OUTPUT:
                value, start = slots[function.instruction_input(k)[0]], outputs[node.info()["ind"]]
                self._copy(value, _Buffer("out", start + node.info()["offset"], node.dep(0).nnz()))
                continue
            if node.op() == ca.OP_INPUT:
                results: list[_Value] = [_Buffer("in", inputs[node.info()["ind"]] + node.info()["offset"], node.nnz())]
            else:
                results = self._evaluate(node, [slots[slot] for slot in function.instruction_input(k)])
            for slot, result in zip(function.instruction_output(k), results, strict=True):
                self._release(slots.pop(slot, None))  # results that are not used have the slot -1
                slots[slot] = result

    def _evaluate(self, node: ca.MX, operands: list[_Value]) -> list[_Value]:
        operation, known = node.op(), [isinstance(operand, ca.DM) for operand in operands]
        if operation == ca.OP_CONST:
            constant = ca.evalf(node)
            self.weights += len(set(constant.nonzeros()))
            return [constant]
        is_elementwise = (node.is_unary() or node.is_binary()) and operation in UNFUSED_OPERATIONS
        is_linear = operation in _REARRANGEMENTS or (operation == ca.OP_MTIMES and any(known[1:]))
        if not (is_elementwise or is_linear or operation == ca.OP_DOT):
            raise NotCompilableError(f"There is no loop for the operation {operation}.")
        if all(known):
            return [ca.evalf(result) for result in _applied(node, operands)[1]]
        if is_elementwise:
            return [self._elementwise(operation, operands, node.nnz())]
        if operation == ca.OP_DOT:
            return [self._dot(operands, node.dep(0).nnz())]
        if operation == ca.OP_MTIMES:
            is_dense = known[1] != known[2] and all(node.dep(i).is_dense() for i in range(3))
            if is_dense and node.shape[known[2]] >= _PANEL:
                return [self._dense_product(node.shape, *operands)]
        return self._linear(node, operands)

    def _elementwise(self, operation: int, operands: list[_Value], size: int) -> _Buffer:
        entries, result = [self._entry(operand) for operand in operands], self._allocate(size)
        if operation in TRIGONOMETRIC:
            entries = [f"vsincos({entries[0]})"]
        self._loop(size, f"{result}[i] = {UNFUSED_OPERATIONS[operation].format(*entries)};")
        return result

    def _dot(self, operands: list[_Value], size: int) -> _Buffer:
        result = self._allocate(1)
        self._copy(ca.DM(0), result)
        self._loop(size, f"{result}[0] += {' * '.join(map(self._entry, operands))};")
        return result

    def _dense_product(self, shape: tuple[int, int], start: _Value, left: _Value, right: _Value) -> _Buffer:
        """start + left right, where one factor is constant. If that is the right one, by the transposed product."""
        result, (rows, columns) = self._allocate(shape[0] * shape[1]), shape
        self._copy(start, result)
        W = left.full() if isinstance(left, ca.DM) else ca.DM(right).full().T
        inner = W.shape[1]
        panels = np.pad(W, ((0, -len(W) % _PANEL), (0, 0))).reshape(-1, _PANEL, inner).transpose(0, 2, 1)
        matrix = f"{len(W)}, {inner}, {self._arrays.name('double', panels)}"
        if isinstance(left, ca.DM):
            self._loop(columns, f"add_dense_product({matrix}, {right} + i * {inner}, 1, {result} + i * {rows}, 1);")
        else:
            self._loop(rows, f"add_dense_product({matrix}, {left} + i, {rows}, {result} + i, {rows});")
        return result

    def _linear(self, node: ca.MX, operands: list[_Value]) -> list[_Value]:
        """Any affine operation is its value at zero plus its Jacobians times the operands."""
        arguments, outputs = _applied(node, operands)
        variables = [pair for pair in zip(arguments, operands, strict=True) if isinstance(pair[1], _Buffer)]
        symbols = [ca.symvar(argument)[0] for argument, _ in variables]
        results: list[_Value] = []
        for output in outputs:
            entries = ca.vec(output.nz[:])
            affine = ca.Function("affine", symbols, [entries, *(ca.jacobian(entries, symbol) for symbol in symbols)])
            at_zero, *jacobians = affine.call([0] * len(symbols))
            if not output.nnz():
                results.append(ca.DM(*output.shape))
                continue
            results.append(result := self._allocate(output.nnz()))
            self._copy(at_zero, result)
            for (_, operand), by_rows in zip(variables, (jacobian.T for jacobian in jacobians), strict=True):
                if by_rows.nnz():
                    tables = [("int", by_rows.colind()), ("int", by_rows.row()), ("double", by_rows.nonzeros())]
                    matrix = ", ".join(self._arrays.name(*table) for table in tables)
                    self.lines.append(f"add_sparse_product({result.size}, {matrix}, {operand}, {result});")
        return results

    def _entry(self, value: _Value) -> str:
        """Nonzero i. A scalar stands for all."""
        if isinstance(value, _Buffer):
            return f"{value}[{'i' if value.size > 1 else 0}]"
        entries = np.array(value.nonzeros() or [0.0])
        if (entries == entries[0]).all():
            return f"vsplat({c_number(entries[0])})"
        return f"vsplat({self._arrays.name('double', entries)}[i])"

    def _copy(self, value: _Value, target: _Buffer) -> None:
        self._loop(target.size, f"{target}[i] = {self._entry(value)};")

    def _loop(self, count: int, statement: str) -> None:
        self.lines.append(f"for (int i = 0; i < {count}; i++) {statement}")

    def _allocate(self, size: int) -> _Buffer:
        if self._free[size]:
            return self._free[size].pop()
        self.work += size
        if self.work > MAX_WORK:
            raise NotCompilableError("The intermediate matrices are too large for the stack.")
        return _Buffer("work", self.work - size, size)

    def _release(self, value: _Value | None) -> None:
        if isinstance(value, _Buffer) and value.array == "work":
            self._free[value.size].append(value)


def _applied(node: ca.MX, operands: list[_Value]) -> tuple[list[ca.MX], list[ca.MX]]:
    """The node's operation on the constants themselves, and on a new symbol for the nonzeros of each other operand."""
    arguments = [
        ca.MX(operand) if isinstance(operand, ca.DM) else ca.MX(node.dep(i).sparsity(), ca.MX.sym("x", operand.size))
        for i, operand in enumerate(operands)
    ]
    results = node.eval_mx(arguments)
    patterns = [node.get_output(i).sparsity() for i in range(node.n_out())]
    return arguments, [ca.project(result, pattern) for result, pattern in zip(results, patterns, strict=True)]
