"""Benchmarks and accuracy checks of dgpc, run from the checkout's root with ``python -m``."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Every figure is for one core. NumPy's BLAS reads these when it is first imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
