"""The samplers, which all meet `protocol.Sampler`."""
