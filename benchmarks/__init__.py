"""Measurements, each run as `python -m benchmarks.<name>` from the checkout."""

import os

os.environ.update(BENTOML_DO_NOT_TRACK="True", ORT_DISABLE_TELEMETRY="1")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Otherwise NumPy's products would share cores in the rows for one thread.
