"""Weighted scores regression for ordinal outcomes."""
