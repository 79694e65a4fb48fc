service: serving.service:service
description: Keller-Segel chemotaxis from solvers and trained flows, with their errors
include:
  - /serving/
  - /surrogate/
  - /artifacts/
exclude:
  - __pycache__/
  - "*.training/"
envs:
  - { name: BENTOML_DO_NOT_TRACK, value: "True" }
  - { name: ORT_DISABLE_TELEMETRY, value: "1" }
python:
  lock_packages: false
  packages: # those in pyproject.toml that the service imports
    - bentoml>=1.4.40,<1.5
    - charset-normalizer>=3.3,<4
    - click>=8.2,<9
    - fastapi>=0.135,<1
    - filelock>=3.30,<5
    - llvmlite>=0.45,<1
    - loky>=3.4,<4
    - numpy>=2,<3
    - onnxruntime-gpu>=1.21,<2; platform_machine == 'x86_64'
    - onnxruntime>=1.21,<2; platform_machine != 'x86_64'
    - orjson>=3.9,<4
    - platformdirs>=4.2,<5
    - prometheus-client>=0.20,<1
    - pydantic>=2.11,<3
    - rich>=13.7.1,<16
    - safetensors>=0.4,<1
    - scipy>=1.13,<2
    - starlette>=1,<2
    - uvloop>=0.19,<1
