/* Runge-Kutta integration of the flow over one interval, with first and second derivatives.
 *
 * Values, Jacobians and adjoints run over LANES stages at once. The chain rule then takes one stage at a time, with
 * LANES directions at once, which yields the rows of its dense matrices as they are stored. */
#ifndef OCP_INTEGRATOR_H
#define OCP_INTEGRATOR_H

#include "workspace.h"

#if HAS_FLOW

#define NS (NX + HAS_FLOW_COST)      /* components of the slope */
#define NODES (SUBSTEPS * RK_STAGES) /* evaluations of the slope in one interval */

typedef struct {
  vec increment[NS]; /* the result: the integral of the slope */
  vec node[NODES][NZ];
  vec jacobian[NODES][SOME(SLOPE_JACOBIAN_COUNT)];
  vec hessian[NODES][SOME(SLOPE_HESSIAN_COUNT)];
  vec slope[RK_STAGES][NS], adjoint[RK_STAGES][NZ];
  /* For one stage: the derivative Z of the curved variables of every node by z, and the slope's Hessians times Z. */
  vec sensitivity[SOME(NODES * NCURVED)][NZV], curvature[SOME(NODES * NCURVED)][NZV];
} flow_scratch;

INTERNAL void integrate(flow_scratch *s, const vec *z, const vec *p, bool with_jacobians);

/* After `integrate`: the slope's Hessians for the cost alone, by Gauss-Newton, or given costates for the Lagrangian. */
INTERNAL void integrate_hessians(flow_scratch *s, const vec *p, const vec *costate);

/* For one lane: writes the increment's Jacobian, and adds to the cost's gradient and, unless NULL, to the Hessian. */
INTERNAL void chain_rule(flow_scratch *s, int lane, double *jacobian, double *gradient, double *hessian);

#endif
#endif
