"""What the sparsity of algebraic equations says about the variables that they determine."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray


def matching(residual: ca.SX, unknowns: ca.SX) -> NDArray[np.int_]:
    """For each unknown, an equation of its own that mentions it, or -1. With a -1 the index is above one."""
    from scipy.sparse import csr_array  # slow to load, and needed only for DAEs
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = ca.DM(ca.jacobian_sparsity(residual, unknowns), 1).full()
    return np.asarray(maximum_bipartite_matching(csr_array(pattern), perm_type="row"))


def determinants(residual: ca.SX, unknowns: ca.SX) -> dict[int, set[int]]:
    """For each unknown of residual = 0, the other symbols on which its solution depends; all by identity."""
    direct = {
        unknowns[i].element_hash(): {symbol.element_hash() for symbol in ca.symvar(residual[int(row)])}
        for i, row in enumerate(matching(residual, unknowns))
    }
    found = {}
    for unknown in direct:
        seen, pending = {unknown}, [unknown]
        while pending:
            new = direct.get(pending.pop(), set()) - seen
            seen |= new
            pending += new
        found[unknown] = seen - direct.keys()
    return found
