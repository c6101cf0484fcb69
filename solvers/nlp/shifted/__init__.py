"""The shifted primal-dual penalty-barrier method of Gill and Zhang."""

from solvers.nlp.shifted.method import ShiftedPenaltyBarrier

__all__ = ["ShiftedPenaltyBarrier"]
