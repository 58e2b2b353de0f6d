"""The search over allocations: whole permits for each internal demand row, with a fixed total."""
