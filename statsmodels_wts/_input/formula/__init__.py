"""Formulas: reading one, computing its terms on the rows used, and computing them again on new rows."""
