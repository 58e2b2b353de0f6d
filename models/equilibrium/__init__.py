"""The general model: people who choose step by step and compete for resources. It knows nothing of parking."""
