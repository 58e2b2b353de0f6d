"""The search that follows derivatives, for many real keys."""
