"""What the summaries and plots of a fit show. `report` lays it out."""
