"""From what users have to a checked `Sample` of arrays. Every check of the input is here, ahead of the core."""
