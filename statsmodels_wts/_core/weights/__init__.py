"""Step 3: the weights, by whichever route is cheapest."""
