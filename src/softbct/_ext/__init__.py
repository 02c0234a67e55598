"""The compiled kernels. They check shapes and compute; their callers check values."""

import os

from softbct._ext import kernels

kernels.use_instruction_set(
    os.environ.get("SOFTBCT_ISA") or kernels.supported_instruction_sets()[-1]
)
