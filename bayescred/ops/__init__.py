"""The bridge from compiled kernels to PyTensor."""

from bayescred.ops.kernel_op import Bound, KernelOp

__all__ = ["Bound", "KernelOp"]
