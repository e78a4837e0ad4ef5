"""What every layer needs: errors, units, MPI, storage and dense linear algebra."""
