"""The distribution that a KRnet's layers start from."""
