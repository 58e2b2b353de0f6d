"""The solver of the `reduced` formulation."""
