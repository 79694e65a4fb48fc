"""Measurements, each run as `python -m benchmarks.<name>` from the checkout."""

import os

os.environ.update(BENTOML_DO_NOT_TRACK="True", ORT_DISABLE_TELEMETRY="1")
