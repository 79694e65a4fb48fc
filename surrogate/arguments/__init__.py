"""Checking what callers pass: numbers, choices and points."""
