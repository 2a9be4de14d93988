"""Measurements. Each module has a `run` that prints Markdown and says whether its targets hold."""

import os

# Before NumPy loads: every optimiser gets one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
