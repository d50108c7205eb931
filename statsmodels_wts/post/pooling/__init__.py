"""Combining the fits to several imputations."""
