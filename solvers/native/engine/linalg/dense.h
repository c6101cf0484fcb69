/* Kernels on small row-major matrices whose rows are padded to whole vectors.
 * All are inlined, so that the sizes are constants and the tiles stay in registers. */
#ifndef OCP_DENSE_H
#define OCP_DENSE_H

#include <stddef.h>

#include "simd.h"

/* A tile of a product has LANES rows, so that it can be transposed in its registers, and at most this many vectors in
 * each, so that its sums leave room in the registers. */
#define TILE_VECTORS (LANES >= 4 ? 3 : 6)
typedef vec tile[LANES][TILE_VECTORS];

/* sum += a b', for `rows` numbers a and `vectors` vectors b. */
INLINE void add_outer_product(const int rows, const int vectors, const double *a, const double *b, tile sum) {
  UNROLL for (int i = 0; i < rows; i++) { UNROLL for (int v = 0; v < vectors; v++) sum[i][v] += a[i] * VECTOR(b, v); }
}

/* Runs `statement` with the constant `vectors` for each tile, from `vector` on, of a strip that is `count` vectors
 * wide. No strip is wider than the constant `most`. */
#define EACH_TILE(count, most, statement)                                                        \
  do {                                                                                           \
    int vector = 0;                                                                              \
    for (; (most) >= TILE_VECTORS && vector + TILE_VECTORS <= (count); vector += TILE_VECTORS) { \
      const int vectors = TILE_VECTORS;                                                          \
      statement;                                                                                 \
    }                                                                                            \
    for (; (most) >= 2 && vector + 2 <= (count); vector += 2) {                                  \
      const int vectors = 2;                                                                     \
      statement;                                                                                 \
    }                                                                                            \
    if (vector < (count)) {                                                                      \
      const int vectors = 1;                                                                     \
      statement;                                                                                 \
    }                                                                                            \
  } while (0)

/* Stores the block that lies in the rows of vector `strip` and in vector `v` <= `strip` of a symmetric matrix, and its
 * mirror image. Of a block on the diagonal only the lower triangle counts. */
INLINE void store_symmetric(const int rows, int strip, int v, const int stride, vec *block, double *matrix) {
  vec mirrored[LANES];
  UNROLL for (int i = 0; i < LANES; i++) mirrored[i] = i < rows ? block[i] : vsplat(0.0);
  vtranspose(mirrored);
  if (v == strip) {
    UNROLL for (int i = 0; i < rows; i++) VECTOR(matrix + (strip * LANES + i) * stride, v) =
        vselect(vpositions(0) <= (double)i, block[i], mirrored[i]);
    return;
  }
  UNROLL for (int i = 0; i < rows; i++) VECTOR(matrix + (strip * LANES + i) * stride, v) = block[i];
  UNROLL for (int i = 0; i < LANES; i++) VECTOR(matrix + (v * LANES + i) * stride, strip) = mirrored[i];
}

/* y += A' x on `count` <= 8 vectors of rows that are `vectors` long. */
INLINE void add_strip(const int rows, const int vectors, const int count, const double *a, const double *x, vec *y) {
  vec even[8], odd[8]; /* two sums halve the chain of dependent additions */
  UNROLL for (int j = 0; j < count; j++) even[j] = y[j], odd[j] = vsplat(0.0);
  for (int i = 0; i + 1 < rows; i += 2) {
    UNROLL for (int j = 0; j < count; j++) {
      even[j] += x[i] * VECTOR(a, i * vectors + j);
      odd[j] += x[i + 1] * VECTOR(a, (i + 1) * vectors + j);
    }
  }
  UNROLL for (int j = 0; j < count; j++) {
    if (rows % 2) even[j] += x[rows - 1] * VECTOR(a, (rows - 1) * vectors + j);
    y[j] = even[j] + odd[j];
  }
}

/* y += A' x, for A with `rows` rows of `vectors` vectors. */
INLINE void add_rows(const int rows, const int vectors, const double *a, const double *x, vec *y) {
  const int rest = vectors % 8, whole = vectors - rest;
  for (int first = 0; first < whole; first += 8) add_strip(rows, vectors, 8, a + first * LANES, x, y + first);
  if (rest) add_strip(rows, vectors, rest, a + whole * LANES, x, y + whole);
}

INLINE double dot(const int vectors, const double *a, const double *b) {
  vec sum = VECTOR(a, 0) * VECTOR(b, 0);
  UNROLL for (int j = 1; j < vectors; j++) sum += VECTOR(a, j) * VECTOR(b, j);
  return vsum(sum);
}

/* Vector v of A x, for A with `rows` rows of `vectors` vectors. */
INLINE vec row_dots(const int rows, int v, const int vectors, const double *a, const double *x) {
  vec sum[LANES];
  UNROLL for (int i = 0; i < LANES; i++) sum[i] = vsplat(0.0);
  for (int j = 0; j < vectors; j++) {
    UNROLL for (int i = 0; i < LANES; i++) if (v * LANES + i < rows) sum[i] +=
        VECTOR(a, (v * LANES + i) * vectors + j) * VECTOR(x, j);
  }
  return vsums(sum);
}

/* The largest magnitude of each entry in `count` blocks of `vectors` vectors, which are `stride` doubles apart. */
INLINE void largest_over(int count, const double *array, size_t stride, int vectors, double *largest) {
  const int whole = vectors - vectors % 4; /* four at a time hide the latency */
  for (int v = 0; v < whole; v += 4) {
    vec most[4] = {vsplat(0.0), vsplat(0.0), vsplat(0.0), vsplat(0.0)};
    for (int k = 0; k < count; k++) {
      UNROLL for (int n = 0; n < 4; n++) most[n] = vmax(most[n], vfabs(vload(array + k * stride + (v + n) * LANES)));
    }
    UNROLL for (int n = 0; n < 4; n++) vstore(largest + (v + n) * LANES, most[n]);
  }
  for (int v = whole; v < vectors; v++) {
    vec most = {0};
    for (int k = 0; k < count; k++) most = vmax(most, vfabs(vload(array + k * stride + v * LANES)));
    vstore(largest + v * LANES, most);
  }
}

/* The flat arrays below have `size` doubles, a whole number of vectors. */

/* out = x + scale y */
INLINE void add_scaled(int size, const double *x, double scale, const double *y, double *out) {
  for (int i = 0; i < size / LANES; i++) VECTOR(out, i) = VECTOR(x, i) + scale * VECTOR(y, i);
}

/* The largest magnitude, or NaN if an entry is not finite. */
INLINE double max_norm(int size, const double *x) {
  vec largest = {0}, nan_if_not_finite = {0};
  for (int i = 0; i < size / LANES; i++) {
    largest = vmax(largest, vfabs(VECTOR(x, i)));
    nan_if_not_finite += 0.0 * VECTOR(x, i);
  }
  return vlargest(largest) + vsum(nan_if_not_finite);
}

#endif
