"""An empty BentoML endpoint, without logs or metrics: the least that a request can cost."""

import bentoml


@bentoml.service(metrics={"enabled": False}, logging={"access": {"enabled": False}})
class Empty:
    @bentoml.api
    async def empty(self) -> int:
        return 0
