"""One BLAS thread for each test process, as in the product."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
