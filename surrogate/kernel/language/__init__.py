"""The language itself: symbols, their derivatives, functions of them, and an interpreter."""
