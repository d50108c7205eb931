"""The model of a single row: what the method asks of it, and one file for each kind of outcome."""
