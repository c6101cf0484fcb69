/* Repeats one kernel of the engine on the data that its last solve left behind. */
#include "model/evaluate.h"
#include "qp/riccati.h"
#include "qp/sweeps.h"

#define CHAINS 12 /* enough independent multiply-adds to hide their latency */

OCP_API int kernel_lanes(void) { return LANES; }

OCP_API void kernel_linearise(ocp_engine *e, int repeats) {
  for (int n = 0; n < repeats; n++) linearise(e, &e->outcome, false);
}

OCP_API void kernel_factorise(ocp_engine *e, int repeats) {
  clear(e->rows, e->weight);
  for (int n = 0; n < repeats; n++) {
    e->factor.valid_from = e->N + 1;
    riccati_factorise(e, e->weight, 0.0);
  }
}

OCP_API void kernel_solve(ocp_engine *e, int repeats) {
  for (int n = 0; n < repeats; n++) {
    sweep_backward(e, e->N, e->qp.gradient, e->weight, e->qp.gap);
    sweep_forward(e, e->qp.gap, e->step.z, e->step_row);
    find_costates(e, e->step.z, e->step.costate);
  }
}

/* CHAINS multiply-adds of vectors a repeat, with no memory traffic. */
OCP_API void kernel_peak(ocp_engine *e, int repeats) {
  vec sum[CHAINS], total = {0};
  const vec factor = vsplat(e->options.tol);
  for (int i = 0; i < CHAINS; i++) sum[i] = vsplat(i + 1.0);
  for (int n = 0; n < repeats; n++) {
    _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) sum[i] = sum[i] * factor + factor;
  }
  for (int i = 0; i < CHAINS; i++) total += sum[i];
  e->report.seconds = vsum(total);
}
