/* First and second derivatives of one interval, from its Runge-Kutta nodes.
 *
 * Values, Jacobians and adjoints run over LANES stages at once. So does the generated chain rule, which skips all
 * zeros. Implicit methods and large models need the chain rule here. It
 * takes one stage at a time, with LANES directions at once, which yields the rows of its matrices as they are stored.
 */
#ifndef OCP_INTEGRATOR_H
#define OCP_INTEGRATOR_H

#include "runge_kutta.h"

#if HAS_FLOW

/* After `integrate`: the slope's Hessians for the cost alone, by Gauss-Newton, or given costates for the Lagrangian. */
INTERNAL void integrate_hessians(flow_scratch *s, const vec *p, const vec *costate);

/* After `integrate`: adds the gradient of the flow's part of the Lagrangian, in the lanes that are `used`. */
INTERNAL void integrate_adjoint(flow_scratch *s, const vec *costate, mask used, vec *gradient);

#if !HAS_CHAIN_HESSIAN
/* For one lane: adds to the Hessian, unless that is NULL. Without a generated chain rule, it also writes the
 * increment's Jacobian and adds to the cost's gradient. */
INTERNAL void chain_rule(flow_scratch *s, int lane, double *jacobian, double *gradient, double *hessian);
#endif

#endif
#endif
