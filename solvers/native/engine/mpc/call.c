#include "call.h"

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "../linalg/ieee.h"

typedef struct {
  int64_t column, size, rows;
  double values[];
} block;

/* False if the block holds NaN. */
static bool copy_block(const ocp_call *call, const block *b) {
  const int64_t size = b->size;
  bool has_nan = false;
  for (int64_t k = 0; k < call->stages; k++) {
    const double *from = b->values + (k < b->rows ? k : b->rows - 1) * size;
    double *to = call->table + k * call->np + b->column;
    for (int64_t j = 0; j < size; j++) has_nan |= isnan(to[j] = from[j]) != 0;
  }
  return !has_nan;
}

static void complete_table(const ocp_call *call, double time) {
  for (int k = 0; k < call->stages; k++) {
    double *row = call->table + (size_t)k * call->np;
    const double *before = k > 0 ? row - call->np : row;
    if (call->time >= 0) row[call->time] = time + call->grid[k];
    if (call->origin >= 0) row[call->origin] = time;
    for (int i = 0; i < call->lags; i++) row[call->lagged[2 * i]] = before[call->lagged[2 * i + 1]];
  }
}

int ocp_call_load(ocp_call *call, const void *data) {
  const block *b = data;
  call->refused_row = -1;
  for (; b->rows > 0; b = (const block *)(b->values + b->rows * b->size))
    if (!copy_block(call, b)) return OCP_REFUSED;
  complete_table(call, b->values[0]);
  call->refused_row = ocp_set_data(call->engine, call->table, call->fixed);
  return call->refused_row < 0 ? 0 : OCP_REFUSED;
}

int ocp_call_prepare(ocp_call *call, const void *data) {
  if (data && ocp_call_load(call, data) == OCP_REFUSED) return OCP_REFUSED;
  ocp_prepare(call->engine);
  return 0;
}

int ocp_call_step(ocp_call *call, const void *x0, const void *data, int real_time) {
  const double *x = x0;
  double seconds = 0.0;
  call->refused_row = -1;
  if (data) {
    for (int j = 0; j < call->nx; j++)
      if (call->fixed[j] && !isfinite(x[j])) return OCP_REFUSED;
    double (*clock)(void) = ocp_get_options(call->engine)->clock;
    const double started = clock();
    if (ocp_call_load(call, data) == OCP_REFUSED) return OCP_REFUSED;
    seconds = clock() - started;
  }
  const int status = ocp_step(call->engine, x, real_time, call->control);
  if (status == OCP_REFUSED) return status;
  for (int j = 0; j < call->nx; j++) call->x0[j] = x[j];
  call->seconds = seconds;
  return status;
}
