"""The general model: people who choose step by step and compete for resources. Nothing here is parking."""
