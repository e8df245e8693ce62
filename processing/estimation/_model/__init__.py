"""The measurement model in the units of the fit: band, steering vectors and residual."""
