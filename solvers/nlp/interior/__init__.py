"""The parts of the primal-dual interior-point method of `solvers.nlp.ipm`."""
