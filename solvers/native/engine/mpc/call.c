#include "call.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

#include "../linalg/ieee.h"

typedef struct {
  int64_t column, size, rows;
  double values[];
} block;

/* Returns the end of the blocks, or NULL if one is missing, holds NaN or is larger than `limit` in magnitude. */
static const block *fill(double *table, int stages, int width, const int *source, const block *b, double limit) {
  for (; b->rows > 0; b = (const block *)(b->values + b->rows * b->size)) {
    const int64_t size = b->size;
    int64_t unusable = 0;
    for (int64_t i = 0; i < b->rows * size; i++) unusable |= !(fabs(b->values[i]) <= limit);
    if (unusable) return NULL;
    for (int64_t k = 0; k < stages; k++) {
      const int64_t row = source ? source[k] : k;
      const double *from = b->values + (row < b->rows ? row : b->rows - 1) * size;
      for (int64_t j = 0; j < size; j++) table[k * width + b->column + j] = from[j];
    }
  }
  return b->rows == 0 ? b : NULL;
}

static void complete_table(const ocp_call *call, double time) {
  for (int k = 0; k < call->stages; k++) {
    double *row = call->table + (size_t)k * call->np;
    const double *before = call->source[k] > 0 ? row - call->np : row;
    if (call->time >= 0) row[call->time] = time + call->grid[k];
    if (call->origin >= 0) row[call->origin] = time;
    for (int i = 0; i < call->lags; i++) row[call->lagged[2 * i]] = before[call->lagged[2 * i + 1]];
  }
}

int ocp_call_load(ocp_call *call, const void *data) {
  const block *end = fill(call->table, call->stages, call->np, call->source, data, INFINITY);
  call->refused_row = -1;
  if (!end) return OCP_REFUSED;
  complete_table(call, end->values[0]);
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

int ocp_call_reset(ocp_call *call, const void *guess) {
  const int nz = call->nx + call->nu;
  for (int i = 0; guess && i < call->stages * nz; i++) call->z[i] = NAN;
  if (guess && !fill(call->z, call->stages, nz, NULL, guess, DBL_MAX)) return OCP_REFUSED;
  ocp_reset(call->engine, guess ? call->z : NULL, NULL, NULL);
  return 0;
}
