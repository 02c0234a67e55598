"""`AutoSoftBCT`, and the stages that build it: adjustment, anchors, pooled fits and members."""

from softbct._auto.model import AutoSoftBCT

__all__ = ["AutoSoftBCT"]
