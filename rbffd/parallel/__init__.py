"""The rows and the system of one MPI rank. ``rbffd.distributed`` has their public faces."""
