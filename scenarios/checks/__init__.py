"""The checks between a scenario's settings and its tables."""
