"""The nested logit: routes, alternatives, the Markov chain that joins them, and its loading."""
