"""The error of a solution, by solving for it with the same matrix and an estimate of what its rows miss.

That *defect* has three parts. Rows of a higher degree see the error of a resolved solution. They fall back where the
first did, and miss the same singularities; so there a share of the error of linear elements is added. And Dirichlet
data are looked at between the nodes.
"""
