/* The Riccati recursion for  minimise sum d'(H + C'WC + regularisation D)d / 2 + gradient'd  along the dynamics. */
#ifndef OCP_RICCATI_H
#define OCP_RICCATI_H

#include "../workspace.h"

/* Lists the structural nonzeros of the dynamics in e->factor. */
INTERNAL void riccati_init(ocp_engine *e);

/* Writes e->factor and the gains in e->qp.jacobian_and_gains.
 * False if the Hessian is not positive definite on the null space of the dynamics.
 * Only the stages up to the last one that has changed since the previous call are redone. */
INTERNAL bool riccati_factorise(ocp_engine *e, const double *weight, double regularisation);

#endif
