"""From a scenario to the general model: modes, routes, lots, and policies as rules."""
