#include "transpose.h"

INTERNAL void gather(const ocp_engine *e, int first, const double *array, int stride, int count, vec *lanes) {
  const double *stage[LANES];
  UNROLL for (int lane = 0; lane < LANES; lane++) stage[lane] =
      array + (size_t)(first + lane < e->N ? first + lane : e->N) * stride;
  for (int i = 0; i + LANES <= count; i += LANES) {
    vec block[LANES];
    UNROLL for (int lane = 0; lane < LANES; lane++) block[lane] = vload(stage[lane] + i);
    vtranspose(block);
    UNROLL for (int n = 0; n < LANES; n++) lanes[i + n] = block[n];
  }
  for (int i = count - count % LANES; i < count; i++) {
    vec entries = {0};
    UNROLL for (int lane = 0; lane < LANES; lane++) LANE(entries, lane) = stage[lane][i];
    lanes[i] = entries;
  }
}

INTERNAL void scatter(const vec *lanes, int count, int stages, double *out, size_t stride) {
  const int rest = count % LANES, whole = count - rest;
  for (int i = 0; i < whole; i += LANES) scatter_vector(lanes + i, LANES, stages, out + i, stride);
  if (rest && stride % LANES == 0) {
    scatter_vector(lanes + whole, rest, stages, out + whole, stride);
    return;
  }
  for (int lane = 0; lane < stages; lane++) {
    for (int i = whole; i < count; i++) out[lane * stride + i] = LANE(lanes[i], lane);
  }
}
