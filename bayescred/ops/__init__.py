"""The bridge from compiled kernels to PyTensor."""

from bayescred.ops.bound import Bound

__all__ = ["Bound"]
