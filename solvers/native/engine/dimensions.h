/* The model's dimensions and tables, under the names that model.h gives them.
 *
 * The kernels are compiled for each model, with these as constants. The algorithms above them gain little from that and
 * take most of the compiler's time, so a build may compile them once with OCP_ANY_MODEL, and they then read the same
 * names from shape.c. Their arrays therefore have the sizes MAX_NZ and MAX_NR of the generated capacity.h. */
#ifndef OCP_DIMENSIONS_H
#define OCP_DIMENSIONS_H

#include "capacity.h"

typedef struct {
  int nx, nu, np, nb, nr, terminal_inputs, subsystems, jacobians_are_constant, gauss_newton_is_constant,
      row_jacobian_count;
} shape;

#ifdef OCP_ANY_MODEL
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized" /* it cannot know that every model has variables */
#endif
extern const shape model_shape;
#define NX model_shape.nx
#define NU model_shape.nu
#define NP model_shape.np
#define NB model_shape.nb
#define NR model_shape.nr
#define TERMINAL_INPUTS model_shape.terminal_inputs
#define SUBSYSTEMS model_shape.subsystems
#define JACOBIANS_ARE_CONSTANT model_shape.jacobians_are_constant
#define GAUSS_NEWTON_IS_CONSTANT model_shape.gauss_newton_is_constant
#define ROW_JACOBIAN_COUNT model_shape.row_jacobian_count
/* Pointers to these in `model_shape` would move it from the constants into relocated data. */
extern const int BOUNDED[], FIRST_STEERABLE[], SUBSYSTEM[], ROW_SUBSYSTEM[], HELD_IN[], ROW_START[],
    ROW_JACOBIAN_COLUMN[];
extern const char LIMITS_INPUTS[], IS_DURATION[];
extern const double NOMINAL[];
#else
#include "model.h"
#endif

#endif
