/* The model for the code that was compiled with OCP_ANY_MODEL. An export has none of that, and leaves this file out. */
#define SHARED_TABLE /* external */
#include "dimensions.h"

const shape model_shape = {NX,
                           NU,
                           NP,
                           NB,
                           NR,
                           TERMINAL_INPUTS,
                           SUBSYSTEMS,
                           JACOBIANS_ARE_CONSTANT,
                           GAUSS_NEWTON_IS_CONSTANT,
                           ROW_JACOBIAN_COUNT};
