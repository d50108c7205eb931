"""Averages over a population, which predictions, contrasts and marginal effects share."""
