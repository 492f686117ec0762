"""Special functions, series and the samplers' maps."""
