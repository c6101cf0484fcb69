/* Not exported: tells the exporter how much memory a controller needs with vectors of MEASURED_LANES doubles. */
#undef LANES
#define LANES MEASURED_LANES
#define MPC_API static /* so that the compiler drops everything else */

#include "mpc.c"

#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
size_t needed(void) {
  return mpc_memory_size();
}
