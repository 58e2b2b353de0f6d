"""Derivatives of an equilibrium: in any keys, in the allocation of permits, and in all fees together."""
