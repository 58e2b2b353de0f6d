"""Why a scenario has no equilibrium, found before any solver starts."""
