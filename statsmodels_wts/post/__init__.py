"""Answers to questions about a fit, computed from its record."""
