"""Many fits at once."""

from bayescred.batching.run import batch

__all__ = ["batch"]
