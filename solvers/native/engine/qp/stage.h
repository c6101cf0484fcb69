/* Products with the matrices of one stage, which skip what the model's sparsity makes zero. */
#ifndef OCP_STAGE_H
#define OCP_STAGE_H

#include "working_set.h"

/* Loops over a small stage are unrolled, so that the compiler drops each term that the pattern excludes. Beyond this
 * size the code would outgrow the processor's cache of instructions. */
#define IS_SMALL_STAGE (NX * NZ <= 256 && NZ <= 24)
#if IS_SMALL_STAGE
#define UNROLL_STAGE UNROLL_FULLY
#else
#define UNROLL_STAGE
#endif

/* For the general rows i of stage k. It may skip those that are not in the working set, or zero in `filter`. */
#if NH <= MAX_UNREDUCED_ROWS && ROW_JACOBIAN_COUNT <= 64
#define EACH_GENERAL_ROW(e, k, filter) UNROLL_FULLY for (int i = 0; i < NH; i++)
#define UNROLL_ROW UNROLL_FULLY
#else
#define EACH_GENERAL_ROW EACH_WORKING_ROW
#define UNROLL_ROW
#endif

INLINE bool may_depend(int state, int variable) { return variable < NZ && DYNAMICS_PATTERN[state * NZ + variable]; }

/* Whether vector v in this state's row of G may be nonzero. */
INLINE bool may_depend_on_vector(int state, int v) {
  bool any = false;
  UNROLL for (int lane = 0; lane < LANES; lane++) any |= may_depend(state, v * LANES + lane);
  return any;
}

/* Whether vector v holds a variable of the subsystem of variable j. The cost-to-go couples no others. */
INLINE bool shares_subsystem(int j, int v) {
  bool any = SUBSYSTEMS == 1 || !IS_SMALL_STAGE;
  UNROLL for (int i = v * LANES; i < (v + 1) * LANES; i++) any |= i < NZ && SUBSYSTEM[i] == SUBSYSTEM[j];
  return any;
}

/* sum += A'x, for A = G or else for a cost-to-go A. Adding to -0 costs nothing, and two sums halve the latency. */
INLINE void add_state_rows(const bool of_dynamics, const double *a, const double *x, vec *sum) {
  const int vectors = of_dynamics ? NZV : NXV;
  if (!IS_SMALL_STAGE) {
    add_rows(NX, vectors, a, x, sum);
    return;
  }
  UNROLL_STAGE for (int v = 0; v < vectors; v++) {
    vec part[2] = {sum[v], vsplat(-0.0)};
    UNROLL_STAGE for (int l = 0; l < NX; l++) {
      if (of_dynamics ? may_depend_on_vector(l, v) : shares_subsystem(l, v))
        part[l % 2] += x[l] * VECTOR(a, l * vectors + v);
    }
    sum[v] = part[0] + part[1];
  }
}

/* Vector v of G d. */
INLINE vec next_state(const double *jacobian, const vec *d, int v) {
  if (!IS_SMALL_STAGE) return row_dots(NX, v, NZV, jacobian, (const double *)d);
  vec sum[LANES];
  UNROLL for (int i = 0; i < LANES; i++) {
    const int l = v * LANES + i;
    sum[i] = vsplat(-0.0);
    UNROLL_STAGE for (int j = 0; j < NZV; j++) {
      if (l < NX && may_depend_on_vector(l, j)) sum[i] += VECTOR(jacobian + l * NZP, j) * d[j];
    }
  }
  return vsums(sum);
}

/* sum += terms, of which there are NZ. */
INLINE void add_terms(const double *terms, vec *sum) {
  UNROLL_STAGE for (int v = 0; v < NZV; v++) {
    vec packed = vsplat(-0.0);
    UNROLL for (int lane = 0; lane < LANES; lane++) {
      if (v * LANES + lane < NZ) LANE(packed, lane) = terms[v * LANES + lane];
    }
    sum[v] += packed;
  }
}

/* sum += C'y at stage k, or with `bounds_alone` only the part of the bounds. y holds the rows of all stages. */
INLINE void add_row_terms(const ocp_engine *e, int k, const double *y, const bool bounds_alone, vec *sum) {
  const double *slopes = row_jacobian(e, k);
  double terms[NZ];
  UNROLL_FULLY for (int j = 0; j < NZ; j++) terms[j] = -0.0;
  UNROLL_FULLY for (int i = 0; i < NB; i++) terms[BOUNDED[i]] += y[k * NR + i];
  if (!bounds_alone) {
    EACH_GENERAL_ROW(e, k, y) {
      UNROLL_ROW for (int n = ROW_START[i]; n < ROW_START[i + 1]; n++) terms[ROW_JACOBIAN_COLUMN[n]] +=
          y[k * NR + NB + i] * slopes[n];
    }
  }
  add_terms(terms, sum);
}

/* row = C d at stage k; both hold all stages. */
INLINE void multiply_stage_rows(const ocp_engine *e, int k, const double *restrict d, double *restrict row) {
  const double *slopes = row_jacobian(e, k);
  d += k * NZP, row += k * NR;
  UNROLL_FULLY for (int i = 0; i < NB; i++) row[i] = d[BOUNDED[i]];
  EACH_GENERAL_ROW(e, k, (const double *)NULL) {
    double sum = -0.0;
    UNROLL_ROW for (int n = ROW_START[i]; n < ROW_START[i + 1]; n++) sum += slopes[n] * d[ROW_JACOBIAN_COLUMN[n]];
    row[NB + i] = sum;
  }
}

#endif
