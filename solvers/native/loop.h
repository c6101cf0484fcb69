#include "ocp_engine.h"

typedef struct {
  void *engine;
  int (*step)(void *, const double *, int, double *);
  int (*resume)(void *, int, double *);
  double (*clock)(void);
  int real_time;
  size_t nx, nu;
  double *measured, *control;

  void (*plant)(void *); /* reads (x, u) from plant_input and writes the next state to plant_output */
  void *plant_data;
  double *plant_input, *plant_output;

  double *errors, *kicks, *x, *u, *seconds; /* one row a step */
  int *statuses;
} ocp_loop;

/* Takes steps from `first` on, and returns the number of the first one not taken. It stops before `end` once
 * `seconds` have passed, or a state is not finite. */
OCP_API int ocp_run_loop(const ocp_loop *loop, int first, int end, double seconds);
