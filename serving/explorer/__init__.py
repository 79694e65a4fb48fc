"""The explorer and the API reference."""
