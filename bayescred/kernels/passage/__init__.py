"""One firm's default time, alone or given a factor, under each diffusion."""
