service: serving.service:service
description: Particles and densities of Keller-Segel chemotaxis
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
    - numpy>=1.26,<3
    - onnxruntime-gpu>=1.21,<2; platform_machine == 'x86_64'
    - onnxruntime>=1.21,<2; platform_machine != 'x86_64'
    - orjson>=3.9,<4
    - pydantic>=2.8,<3
    - scipy>=1.12,<2
    - uvloop>=0.19,<1
