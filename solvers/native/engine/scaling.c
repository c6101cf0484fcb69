/* Newton's method does not depend on units, so the problem itself is never rescaled. Only the constants that have
 * units take them from here. */
#include "scaling.h"

/* The largest magnitude of each variable's entry over the horizon. */
static void largest_by_variable(const ocp_engine *e, const double *array, vec *largest) {
  for (int v = 0; v < NZV; v++) largest[v] = vsplat(0.0);
  for (int k = 0; k <= e->N; k++)
    for (int v = 0; v < NZV; v++) largest[v] = vmax(largest[v], vfabs(VECTOR(array + k * NZP, v)));
}

/* A variable counts as of size one, unless it is larger, or its bounds leave it less room or far more. */
static void typical_sizes(const ocp_engine *e, const double *magnitude, double *size) {
  for (int j = 0; j < NZ; j++) size[j] = larger(1.0, magnitude[j]);
  for (int i = 0; i < NB; i++) {
    const int r = e->N / 2 * NR + i, j = BOUNDED[i];
    const double room = 0.5 * (e->upper[r] - e->lower[r]);
    if (room > 0.0 && room < INFINITY) size[j] = room < size[j] ? room : sqrt(room * size[j]);
  }
  for (int j = 0; j < NZ; j++)
    if (NOMINAL[j] > 0.0) size[j] = NOMINAL[j];
}

static void scale_rows(ocp_engine *e) {
  scaling *scale = &e->scale;
  for (int i = 0; i < NB; i++) scale->row[i] = scale->variable[BOUNDED[i]];
  for (int i = 0; i < NH; i++) {
    double compliance = 0.0;
    for (int k = 0; k <= e->N; k++) {
      const double *row = e->qp.row_jacobian + ((size_t)k * NH + i) * NZP;
      vec sum = {0};
      for (int v = 0; v < NZV; v++) sum += VECTOR(row, v) * VECTOR(row, v) / VECTOR(scale->variable, v);
      compliance = larger(compliance, vsum(sum));
    }
    /* Near a stationary point of the row its gradient says nothing about its size, but its violation does. */
    for (int r = NB + i; r < (e->N + 1) * NR; r += NR) {
      const double violation = larger(0.0, excess(e->current.row[r], e->lower[r], e->upper[r]));
      compliance = larger(compliance, violation * violation / scale->cost);
    }
    scale->row[NB + i] = compliance > 1e-100 ? 1.0 / compliance : scale->cost;
  }
  for (int k = 0; k <= e->N; k++) copy(NR, scale->row, scale->flat_row + k * NR);
}

INTERNAL void update_scaling(ocp_engine *e) {
  scaling *scale = &e->scale;
  vec largest[3][NZV];
  largest_by_variable(e, e->iterate.z, largest[0]);
  largest_by_variable(e, e->qp.gradient, largest[1]);
  largest_by_variable(e, e->qp.diagonal, largest[2]);
  const double *magnitude = (double *)largest[0], *slope = (double *)largest[1], *curvature = (double *)largest[2];
  double size[NZ], stake[NZ], most = 0.0, log_sum = 0.0;
  typical_sizes(e, magnitude, size);

  scale->steepest = scale->rounding = 0.0;
  for (int j = 0; j < NZ; j++) {
    stake[j] = (curvature[j] * size[j] + slope[j]) * size[j];
    most = larger(most, stake[j]);
    scale->steepest = larger(scale->steepest, slope[j] + curvature[j]);
    scale->rounding = larger(scale->rounding, slope[j] + curvature[j] * magnitude[j]);
  }
  /* The unit of cost is the geometric mean of what the variables have at stake. */
  int count = 0;
  for (int j = 0; j < NZ; j++)
    if (stake[j] > 1e-10 * most) log_sum += log(stake[j]), count++;
  scale->cost = count ? exp(log_sum / count) : 1.0;
  for (int j = 0; j < NZP; j++)
    scale->variable[j] = j < NZ ? larger(curvature[j], scale->cost / (size[j] * size[j])) : 1.0;
  scale_rows(e);
  scale->stale = false;
  e->factor.valid_from = e->N + 1;
}
