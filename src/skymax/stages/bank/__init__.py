"""The steps that make banks and their priors."""
