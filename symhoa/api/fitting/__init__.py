"""From a call of `fit` to a maximised likelihood."""
