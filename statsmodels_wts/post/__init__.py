"""Answers from the record of a fit: numbers in frames. `summary` and `figures` gather what `report` shows."""
