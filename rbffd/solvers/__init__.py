"""Direct solvers, multigrid and Krylov methods: one plan, with SciPy or PETSc underneath."""
