"""The seam to PETSc, SLEPc, MPI and SciPy. Nothing else imports petsc4py, slepc4py or mpi4py."""
