"""The search that uses the model's structure: optimise at frozen costs, solve again, and repeat."""
