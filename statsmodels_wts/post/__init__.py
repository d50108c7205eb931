"""What is done with a fit: summaries, predictions, effects, tests, diagnostics and plots."""
