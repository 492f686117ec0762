"""The bridge from compiled kernels, and from plain formulas, to PyTensor."""
