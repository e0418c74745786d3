"""Speed, memory and statistical checks that are too long for the tests. Run `make bench`."""

import os

# Ours and the peers each get one thread, as every task of a run does.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
