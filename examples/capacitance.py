"""The capacitance matrix of two wires in a grounded shield, from one factorization."""

import numpy as np

import rbffd
from rbffd import Dirichlet, Floating
from rbffd.geometry import Ball

WIRES = {"thin": ([-0.4, 0], 0.15), "thick": ([0.35, 0.1], 0.25)}

domain = Ball([0, 0], 1, name="shield")
for name, (centre, radius) in WIRES.items():
    domain = domain - Ball(centre, radius, name=name)
cloud = rbffd.scatter(domain, 0.03)


def conditions(kind, chosen):
    return {"shield": Dirichlet(0)} | {name: kind(1.0 * (name == chosen)) for name in WIRES}


# A unit charge on each wire in turn gives a column of potentials. Only the right side changes.
system = rbffd.discretize(cloud, -rbffd.Laplacian(), 0, conditions(Floating, None))
charged = [system.solve(conditions=conditions(Floating, name)) for name in WIRES]
capacitance = np.linalg.inv([[u.values[cloud.groups[name][0]] for u in charged] for name in WIRES])
charged[0].plot("capacitance.png")
print("Over the permittivity, the capacitances are", capacitance.round(5).tolist())

# A unit potential on each wire in turn gives a column of charges, which must agree.
held = [rbffd.solve(cloud, -rbffd.Laplacian(), 0, conditions(Dirichlet, name)) for name in WIRES]
error = abs(capacitance - [[u.flux(name) for u in held] for name in WIRES]).max() / capacitance.max()
