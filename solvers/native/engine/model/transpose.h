/* Between arrays that hold one stage after another, and vectors that hold one stage in each lane. */
#ifndef OCP_TRANSPOSE_H
#define OCP_TRANSPOSE_H

#include "../workspace.h"

/* The first `count` entries of the stages from `first` on, into lanes. Lanes past the horizon repeat its end. */
INTERNAL void gather(const ocp_engine *e, int first, const double *array, int stride, int count, vec *lanes);

/* Of `stages` lanes, LANES entries each into `out`, whose stages are `stride` apart. Those from `count` on are zero. */
INLINE void scatter_vector(const vec *lanes, const int count, int stages, double *out, const size_t stride) {
  vec block[LANES];
  UNROLL for (int n = 0; n < LANES; n++) block[n] = n < count ? lanes[n] : vsplat(0.0);
  vtranspose(block);
  UNROLL for (int lane = 0; lane < LANES; lane++) {
    if (lane < stages) vstore(out + lane * stride, block[lane]);
  }
}

/* The same for `count` entries. The stages of `out` may be padded to whole vectors or not at all. */
INTERNAL void scatter(const vec *lanes, int count, int stages, double *out, size_t stride);

#endif
