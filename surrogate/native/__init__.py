"""A model as an object file and a C header, for hosts that have neither Python nor a runtime."""
