"""DOLFINx and PETSc: meshes, assembled operators, the sparse solver and forward solves."""
