"""The ways to search, each of which is registered in `registry.py`."""
