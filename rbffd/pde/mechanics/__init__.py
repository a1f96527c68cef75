"""Elasticity and Stokes flow. Each is a block of scalar equations on one plan, all of whose rows are conservative.

``planning`` makes that plan, and ``form`` the blocks and the loads. ``restraints`` sets the given displacements apart,
``motions`` finds what they leave free, and ``solving`` solves. ``stresses`` and ``forces`` evaluate the result.
"""
