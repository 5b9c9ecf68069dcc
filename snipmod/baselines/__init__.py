"""The rival estimators, each with automatic tuning and the usual result."""

from snipmod.baselines.descary_panaretos import DescaryPanaretos
from snipmod.baselines.dhhk import DHHK
from snipmod.baselines.lin_wang import LinWang
from snipmod.baselines.pace import PACE
from snipmod.baselines.zhang_chen import ZhangChen

__all__ = ["DHHK", "PACE", "DescaryPanaretos", "LinWang", "ZhangChen"]
