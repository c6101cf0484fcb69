/* The mathematical functions that a model may call, on vectors. */
#ifndef OCP_VECTOR_MATH_H
#define OCP_VECTOR_MATH_H

#include "simd.h"

#define LANEWISE_UNARY(f)                                       \
  static inline vec v##f(vec a) {                               \
    for (int i = 0; i < LANES; i++) LANE(a, i) = f(LANE(a, i)); \
    return a;                                                   \
  }

#define LANEWISE_BINARY(f)                                                  \
  static inline vec v##f(vec a, vec b) {                                    \
    for (int i = 0; i < LANES; i++) LANE(a, i) = f(LANE(a, i), LANE(b, i)); \
    return a;                                                               \
  }

LANEWISE_UNARY(sqrt)
LANEWISE_UNARY(exp)
LANEWISE_UNARY(expm1)
LANEWISE_UNARY(log)
LANEWISE_UNARY(log1p)
LANEWISE_UNARY(sin)
LANEWISE_UNARY(cos)
LANEWISE_UNARY(tan)
LANEWISE_UNARY(asin)
LANEWISE_UNARY(acos)
LANEWISE_UNARY(atan)
LANEWISE_UNARY(sinh)
LANEWISE_UNARY(cosh)
LANEWISE_UNARY(tanh)
LANEWISE_UNARY(asinh)
LANEWISE_UNARY(acosh)
LANEWISE_UNARY(atanh)
LANEWISE_UNARY(floor)
LANEWISE_UNARY(ceil)
LANEWISE_UNARY(erf)
LANEWISE_BINARY(pow)
LANEWISE_BINARY(fmod)
LANEWISE_BINARY(remainder)
LANEWISE_BINARY(copysign)
LANEWISE_BINARY(atan2)
LANEWISE_BINARY(hypot)

INLINE vec vtruth(mask m) { return vkeep(m, vsplat(1.0)); }
INLINE vec vsign(vec a) { return vselect(a > 0.0, vsplat(1.0), vselect(a < 0.0, vsplat(-1.0), a)); }

/* As in C, these two pass over a NaN. */
INLINE vec vfmin(vec a, vec b) { return vselect((a < b) | (b != b), a, b); }
INLINE vec vfmax(vec a, vec b) { return vselect((a > b) | (b != b), a, b); }

#endif
