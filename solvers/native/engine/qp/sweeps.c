/* The vector part of the recursion in riccati.c. */
#include "sweeps.h"

#include "stage.h"

static NOINLINE void soften_slope(const ocp_engine *e, int k, double *slope) {
  double miss[NX];
  for (int i = 0; i < NX; i++) miss[i] = -slope[i] / e->scale.variable[i];
  for (int i = 0; i < NX; i++)
    for (int j = 0; j < NX; j++) slope[j] += miss[i] * cost_to_go_of(e, k)[i * NXP + j];
}

static NOINLINE void miss_state(const ocp_engine *e, int k, const double *slope, double *x) {
  double miss[NX];
  for (int i = 0; i < NX; i++) miss[i] = slope[i] + dot(NXV, cost_to_go_of(e, k) + i * NXP, x);
  for (int i = 0; i < NX; i++) x[i] -= miss[i] / e->scale.variable[i];
}

/* Minimises x'Px / 2 + slope'x over the free initial states. */
static NOINLINE void solve_initial(const ocp_engine *e, const double *slope, double *x) {
  const double *a = e->factor.initial;
  double q[NX];
  for (int i = 0; i < NX; i++) q[i] = slope[i] + dot(NXV, cost_to_go_of(e, 0) + i * NXP, x);
  for (int j = NX - 1; j >= 0; j--)
    for (int i = 0; !e->fixed[j] && i < j; i++) q[i] -= a[j * NXP + i] / a[j * NXP + j] * q[j];
  for (int j = 0; j < NX; j++) {
    if (e->fixed[j]) continue;
    for (int i = 0; i < j; i++) q[j] += e->fixed[i] ? 0.0 : a[j * NXP + i] * x[i];
    x[j] = -q[j] / a[j * NXP + j];
  }
}

/* The slopes are that of the cost-to-go in the states, and each control's at its elimination. */
INTERNAL void sweep_backward(ocp_engine *e, int last, const double *gradient, const double *row_gradient,
                             const double *gap) {
  for (int k = last; k >= 0; k--) {
    const double *jacobian_and_gains = dynamics_jacobian(e, k);
    double *slope = e->slopes + k * NZP;
    vec q[NZV];
    UNROLL_STAGE for (int v = 0; v < NZV; v++) q[v] = gradient ? VECTOR(gradient + k * NZP, v) : vsplat(0.0);
    add_row_terms(e, k, row_gradient, false, q);
    if (k < e->N) {
      vec costate[NXV];
      UNROLL_STAGE for (int v = 0; v < NXV; v++) costate[v] = vsplat(-0.0);
      if (gap) add_state_rows(false, cost_to_go_of(e, k + 1), gap + (k + 1) * NXP, costate);
      UNROLL_STAGE for (int v = 0; v < NXV; v++) costate[v] += VECTOR(slope + NZP, v);
      add_state_rows(true, jacobian_and_gains, (double *)costate, q);
    }
    UNROLL for (int j = NZ - 1; j >= NX; j--) {
      const double own = LANE(q[j / LANES], j % LANES);
      UNROLL for (int v = 0; v < VECTORS(j); v++) q[v] += own * VECTOR(jacobian_and_gains + j * NZP, v);
    }
    UNROLL_STAGE for (int v = 0; v < NZV; v++) VECTOR(slope, v) = q[v];
    if (e->factor.has_soft_dynamics && k > 0) soften_slope(e, k, slope);
  }
}

INTERNAL void sweep_forward(const ocp_engine *e, const double *gap, double *d, double *row) {
  vec x[NXV];
  UNROLL_STAGE for (int v = 0; v < NXV; v++) x[v] = VECTOR(d, v) = gap ? VECTOR(gap, v) : vsplat(0.0);
  for (int k = 0; k <= e->N; k++) {
    const double *jacobian_and_gains = dynamics_jacobian(e, k), *slope = e->slopes + k * NZP;
    if (k > 0 ? e->factor.has_soft_dynamics : !e->all_fixed) {
      UNROLL_STAGE for (int v = 0; v < NXV; v++) VECTOR(d + k * NZP, v) = x[v];
      k > 0 ? miss_state(e, k, slope, d + k * NZP) : solve_initial(e, slope, d);
      UNROLL_STAGE for (int v = 0; v < NXV; v++) x[v] = VECTOR(d + k * NZP, v);
    }
    vec z[NZV];
    double u[SOME(NU)];
    UNROLL_STAGE for (int v = 0; v < NZV; v++) z[v] = v < NXV ? x[v] : vsplat(-0.0);
    UNROLL for (int j = 0; j < NU; j++) {
      const double *gain = jacobian_and_gains + (NX + j) * NZP;
      u[j] = dot(NXV, gain, (double *)x) - slope[NX + j] * e->factor.inverse_pivot[k * NU + j];
      UNROLL for (int i = 0; i < j; i++) u[j] += gain[NX + i] * u[i];
      const int v = (NX + j) / LANES;
      z[v] = vselect(vpositions(v) == (double)(NX + j), vsplat(u[j]), z[v]);
    }
    UNROLL_STAGE for (int v = 0; v < NZV; v++) VECTOR(d + k * NZP, v) = z[v];
    multiply_stage_rows(e, k, d, row);
    if (k == e->N) return;
    UNROLL_STAGE for (int v = 0; v < NXV; v++) x[v] =
        next_state(jacobian_and_gains, z, v) + (gap ? VECTOR(gap + (k + 1) * NXP, v) : vsplat(0.0));
  }
}

INTERNAL void find_costates(const ocp_engine *e, const double *d, double *costate) {
  for (int k = 1; k <= e->N; k++) {
    vec sum[NXV];
    UNROLL_STAGE for (int v = 0; v < NXV; v++) sum[v] = VECTOR(e->slopes + k * NZP, v);
    add_state_rows(false, cost_to_go_of(e, k), d + k * NZP, sum);
    UNROLL_STAGE for (int v = 0; v < NXV; v++) VECTOR(costate + k * NXP, v) = states_only(sum[v], v);
  }
}
