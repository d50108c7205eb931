"""Step 2: the latent correlation structures, their pairwise likelihood and its maximum."""
