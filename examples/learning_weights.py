"""Learn the weights of a cost from demonstrations, by gradients through the solver. Needs the extra `torch`."""

import sys

import matplotlib.pyplot as plt
import torch
from casadi import sin

import ocp
from ocp.torch import Layer

pendulum = ocp.Problem(N=20, dt=0.1)
angle, rate = pendulum.states("angle rate")
torque, weights = pendulum.control("torque"), pendulum.parameter("weights", 2, value=1)
pendulum.der([angle, rate], [rate, torque - sin(angle)])
pendulum.stage_cost(ocp.least_squares([angle, rate], weights) + ocp.least_squares(torque))
pendulum.bound(torque, -1, 1)
layer = Layer(pendulum.solver(tol=1e-9))

torch.manual_seed(0)
starts = 2 * torch.rand(6, 2, dtype=torch.float64) - 1
shown = layer(starts, {"weights": [8, 0.5]}).u  # the expert's inputs

logarithms = torch.zeros(2, dtype=torch.float64, requires_grad=True)  # so that the weights stay positive
optimiser = torch.optim.LBFGS([logarithms], max_iter=40, line_search_fn="strong_wolfe")
losses = []


def imitation_loss():
    optimiser.zero_grad()
    loss = (layer(starts, {"weights": logarithms.exp()}).u - shown).square().sum()
    loss.backward()
    losses.append(loss.item())
    return loss


optimiser.step(imitation_loss)
print("The expert's weights are 8 and 0.5; learnt {:.2f} and {:.2f}.".format(*logarithms.exp().tolist()))

plt.semilogy(losses, marker="o")
plt.xlabel("batches solved")
plt.ylabel("squared error of the inputs")
plt.savefig(sys.argv[1]) if len(sys.argv) > 1 else plt.show()
