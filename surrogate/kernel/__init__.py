"""A small language of arrays, with its derivatives, an interpreter and a compiler to vector code."""
