"""The evaluation of users' data between the nodes, and of integrals that have them as coefficients."""
