"""The Jacobian of the loading, in the form that suits each size and shape of game."""
