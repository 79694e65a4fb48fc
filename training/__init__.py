"""Making models: the flow, its losses, time marching, export and validation."""
