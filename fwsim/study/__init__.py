"""Scenarios, and running them: once, over a sweep, or in search of a size."""
