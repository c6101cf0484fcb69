"""Functions that a model calls but that have no scalar instructions, such as lookup tables.

Those with large matrices become loops on vectors. For the others CasADi writes C, which runs lane by lane.
"""

import re

import casadi as ca

from transcription.codegen.c_matrix_graphs import MatrixGraphs
from transcription.codegen.c_operations import NotCompilableError
from transcription.codegen.plain_text import with_plain_names, without_messages
from transcription.lookup import is_lookup

_LANEWISE = """static void {name}(const vec *in, vec *out) {{
  double input[{inputs}], output[{outputs}], work[{work}];
  const double *arguments[{arguments}] = {{input}};
  double *results[{results}] = {{output}};
  casadi_int integers[{integers}];
  for (int lane = 0; lane < LANES; lane++) {{
    for (int i = 0; i < {inputs}; i++) input[i] = LANE(in[i], lane);
    const int failed = {name}_scalar(arguments, results, integers, work, 0);
    for (int i = 0; i < {outputs}; i++) LANE(out[i], lane) = failed ? NAN : output[i];
  }}
}}
"""
_IGNORED_WARNINGS = (
    "unused-parameter",
    "unused-variable",
    "unused-function",
    "unused-but-set-variable",
    "unused-const-variable",
)
# As in the rest of the model, there is no fused multiply-add. With -ffp-contract=fast Clang ignores a request for none,
# but on x86 it never fuses operations that may trap. Elsewhere the temporaries of SX functions pass through memory.
_TEMPORARIES = re.compile(r"^  (?=casadi_real a\d+(, a\d+)*;)", re.MULTILINE)
_UNFUSED = """#if defined(__clang__) && !defined(__SSE2__)
#define ROUNDED volatile
#else
#define ROUNDED
#endif
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wignored-pragmas"
#pragma float_control(push)
#pragma float_control(except, on)
#pragma clang fp contract(off)
#elif defined(__GNUC__)
#pragma GCC push_options
#pragma GCC optimize("fp-contract=off", "no-inline")
#else
#pragma STDC FP_CONTRACT OFF
#endif
{code}
#if defined(__clang__)
#pragma float_control(pop)
#elif defined(__GNUC__)
#pragma GCC pop_options
#endif
"""
_MAX_WORK = 20_000  # doubles on the stack: 160 kB, which leaves room in a thread's 512 kB on macOS


class Calls:
    """Collects the functions, each under a name of its own."""

    def __init__(self) -> None:
        self._functions: dict[int | str, tuple[ca.Function, ca.Function]] = {}
        self._graphs, self._in_graphs = MatrixGraphs(), dict[int | str, tuple[ca.Function, str]]()

    def name_of(self, function: ca.Function) -> str:
        """Of `void name(const vec *in, vec *out)`, on the nonzeros of all inputs and of all outputs."""
        key = function.name() if is_lookup(function) else hash(function)
        if key in self._in_graphs:
            return self._in_graphs[key][1]
        if key not in self._functions:
            if self._graphs.add(function, name := f"graph{len(self._in_graphs)}"):
                self._in_graphs[key] = function, name
                return name
            # A wrapper would reserve work space for a copy of a lookup's whole array.
            flat = function if is_lookup(function) else _flattened(function, f"call{len(self._functions)}_scalar")
            self._functions[key] = function, flat
        return str(self._functions[key][1].name()).removesuffix("_scalar")

    def definitions(self) -> list[str]:
        if not self._functions:
            return self._graphs.definitions()
        generator = ca.CodeGenerator("calls", {"with_export": False, "prefix": "calls", "verbose": False})
        added, wrappers = [], []
        for original, flat in self._functions.values():
            refusal = f"The native engine cannot compile the model's call of {original.name()!r}"
            try:
                added.append(with_plain_names(flat))
                generator.add(added[-1])
                code = without_messages(generator.dump(), added)
            except (RuntimeError, ValueError):
                raise NotCompilableError(f"{refusal}.") from None
            work = _work_in_c(flat, code)
            if "#error" in code or work + flat.sz_iw() > _MAX_WORK:
                raise NotCompilableError(f"{refusal}.")
            sizes = {"inputs": flat.nnz_in(), "outputs": flat.nnz_out(), "work": work, "integers": flat.sz_iw()}
            sizes |= {"arguments": flat.sz_arg(), "results": flat.sz_res()}
            name = flat.name().removesuffix("_scalar")
            wrappers.append(_LANEWISE.format(name=name, **{key: max(1, size) for key, size in sizes.items()}))
        return [
            *(f'#pragma GCC diagnostic ignored "-W{warning}"' for warning in _IGNORED_WARNINGS),
            _UNFUSED.format(code=_TEMPORARIES.sub("  ROUNDED ", code)),
            *wrappers,
            *self._graphs.definitions(),
        ]


def _work_in_c(function: ca.Function, code: str) -> int:
    """CasADi's interpreter copies constant arrays into its work vector, while its C reads them where they are."""
    stated = re.search(rf"\b{function.name()}_work\([^}}]*\*sz_w = (\d+);", code)
    return int(stated[1] if stated else function.sz_w())


def _flattened(function: ca.Function, name: str) -> ca.Function:
    flat, arguments, start = ca.MX.sym("flat", function.nnz_in()), [], 0
    for i in range(function.n_in()):
        count, pattern = function.nnz_in(i), function.sparsity_in(i)
        arguments.append(ca.MX(pattern, flat[start : start + count]) if count else ca.MX(*pattern.shape))
        start += count
    results = [ca.vec(result.nz[:]) for result in function.call(arguments) if result.nnz()]
    return ca.Function(name, [flat], [ca.vertcat(*results)])
