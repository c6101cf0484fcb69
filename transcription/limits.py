"""Sizes that are refused before they are compiled or allocated."""

import casadi as ca

from solvers.native.binding import check_memory
from transcription.stages import Stages

MOST_VARIABLES = 2_000
"""At one stage. Its matrices are dense, and the native engine keeps vectors of this length on the stack."""
MOST_OPERATIONS = 50_000_000


def check_native_size(stages: Stages, horizon: int) -> None:
    """Counts only the largest arrays. The engine knows its exact size, but not until it has been compiled."""
    sizes, flow = stages.sizes(horizon), stages.flow
    doubles = (horizon + 1) * ((sizes.nx + sizes.nu) * sizes.nx + sizes.nx**2 + 2 * sizes.np + 8 * sizes.rows)
    if flow is not None and flow.tableau.is_implicit:
        doubles += flow.substeps * (len(flow.tableau.b) * (sizes.nx + flow.algebraic.numel())) ** 2
    check_memory(8 * doubles, horizon)


def check_python_size(stages: Stages, horizon: int) -> None:
    sizes, flow = stages.sizes(horizon), stages.flow
    width = sizes.nx + sizes.nu
    # A rough count: vectors and index arrays for each variable and row, and the fill of the KKT factor.
    check_memory((horizon + 1) * (1000 * (width + sizes.rows) + 24 * width**2 + 32 * sizes.np), horizon)
    if flow is None:
        return
    # CasADi unrolls the substeps, and differentiates the result once for each variable.
    nodes = ca.n_nodes(ca.vertcat(flow.rate, flow.cost.value, flow.residual))
    if (operations := flow.substeps * len(flow.tableau.b) * nodes * width) > MOST_OPERATIONS:
        raise ValueError(
            f"With substeps={flow.substeps}, the derivatives of one interval take about {operations:,} operations in "
            f"Python, and the limit is {MOST_OPERATIONS:,}. Use fewer substeps, or the native engine."
        )
