"""Maximise a batch of likelihoods, with or without a constraint."""
