#include "integrator.h"

#include "model_functions.h"

#if HAS_FLOW

#define SUBSTEP (1.0 / SUBSTEPS)
#define COUPLING(i, j) (SUBSTEP * RK_A[(i) * RK_STAGES + (j)])

INLINE vec node_time(int node) { return vsplat(SUBSTEP * (node / RK_STAGES + RK_C[node % RK_STAGES])); }

/* Where Runge-Kutta stage i is evaluated. Being linear, this serves for derivatives as well as for values. */
INLINE void place_node(const int i, const vec *start, const vec *increment, vec slope[][NS], vec *node) {
  for (int r = 0; r < NX; r++) {
    vec x = start[r] + increment[r];
    UNROLL for (int j = 0; j < i; j++) if (COUPLING(i, j) != 0.0) x += COUPLING(i, j) * slope[j][r];
    node[r] = x;
  }
  for (int r = NX; r < NZ; r++) node[r] = start[r];
}

INLINE void finish_substep(vec slope[][NS], vec *increment) {
  for (int r = 0; r < NS; r++) {
    vec sum = increment[r];
    UNROLL for (int i = 0; i < RK_STAGES; i++) sum += SUBSTEP * RK_B[i] * slope[i][r];
    increment[r] = sum;
  }
}

INTERNAL void integrate(flow_scratch *s, const vec *z, const vec *p, bool with_jacobians) {
  for (int r = 0; r < NS; r++) s->increment[r] = vsplat(0.0);
  for (int first = 0; first < NODES; first += RK_STAGES) {
    UNROLL for (int i = 0; i < RK_STAGES; i++) {
      const int n = first + i;
      const vec tau = node_time(n);
      place_node(i, z, s->increment, s->slope, s->node[n]);
      if (with_jacobians)
        model_slope_jacobian(s->node[n], p, &tau, s->slope[i], s->jacobian[n]);
      else
        model_slope(s->node[n], p, &tau, s->slope[i]);
    }
    finish_substep(s->slope, s->increment);
  }
}

/* Backwards through the method: `weight` is the derivative of the Lagrangian by the slope at a node,
 * adjoint[i] that by the node itself, and `total` that by the state after the substep. */
INTERNAL void integrate_hessians(flow_scratch *s, const vec *p, const vec *costate) {
  vec total[NS], weight[NS];
  for (int r = 0; r < NS; r++) total[r] = r == NX ? vsplat(1.0) : costate ? costate[r] : vsplat(0.0);
  for (int n = NODES - 1; n >= 0; n--) {
    const int i = n % RK_STAGES;
    const vec tau = node_time(n);
    for (int r = 0; r < NS; r++) weight[r] = SUBSTEP * RK_B[i] * total[r];
    if (!costate) {
      model_slope_gauss_newton(s->node[n], p, &tau, weight, s->hessian[n]);
      continue;
    }
    for (int j = i + 1; j < RK_STAGES; j++)
      for (int r = 0; r < NX; r++) weight[r] += COUPLING(j, i) * s->adjoint[j][r];
    model_slope_exact_hessian(s->node[n], p, &tau, weight, s->hessian[n]);

    for (int r = 0; r < NZ; r++) s->adjoint[i][r] = vsplat(0.0);
    for (int entry = 0; entry < SLOPE_JACOBIAN_COUNT; entry++)
      s->adjoint[i][SLOPE_JACOBIAN_COLUMN[entry]] += s->jacobian[n][entry] * weight[SLOPE_JACOBIAN_ROW[entry]];
    for (int j = 0; i == 0 && j < RK_STAGES; j++)
      for (int r = 0; r < NX; r++) total[r] += s->adjoint[j][r];
  }
}

/* hessian += sum over the nodes of Z' H Z, in the lower triangle. */
static void add_curvature(flow_scratch *s, int lane, double *hessian) {
  memset(s->curvature, 0, sizeof s->curvature);
  for (int n = 0; n < NODES; n++) {
    for (int entry = 0; entry < SLOPE_HESSIAN_COUNT; entry++) {
      const int a = n * NCURVED + SLOPE_HESSIAN_ROW[entry], b = n * NCURVED + SLOPE_HESSIAN_COLUMN[entry];
      const double h = LANE(s->hessian[n][entry], lane);
      for (int j = 0; j < NZV; j++) {
        s->curvature[a][j] += h * s->sensitivity[b][j];
        if (a != b) s->curvature[b][j] += h * s->sensitivity[a][j];
      }
    }
  }
  const product sum = {
      NODES * NCURVED, (double *)s->sensitivity, 1, NZP, (double *)s->curvature, NZP, hessian, NZP, hessian, NZP};
  multiply(sum, 0, NZ, NZV, true);
}

INTERNAL void chain_rule(flow_scratch *s, int lane, double *jacobian, double *gradient, double *hessian) {
  for (int j = 0; j < NZV; j++) {
    vec seed[NZ], node[NZ], increment[NS];
    for (int r = 0; r < NZ; r++) seed[r] = vkeep(vpositions(j) == (double)r, vsplat(1.0));
    for (int r = 0; r < NS; r++) increment[r] = vsplat(0.0);
    for (int first = 0; first < NODES; first += RK_STAGES) {
      UNROLL for (int i = 0; i < RK_STAGES; i++) {
        place_node(i, seed, increment, s->slope, node);
        for (int c = 0; hessian && c < NCURVED; c++) s->sensitivity[(first + i) * NCURVED + c][j] = node[CURVED[c]];
        model_slope_tangent((double *)s->jacobian[first + i] + lane, node, s->slope[i]);
      }
      finish_substep(s->slope, increment);
    }
    for (int r = 0; r < NX; r++) VECTOR(jacobian + r * NZP, j) = increment[r];
    if (HAS_FLOW_COST) VECTOR(gradient, j) += increment[NS - 1];
  }
  if (hessian) add_curvature(s, lane, hessian);
}

#endif
