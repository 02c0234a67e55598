"""The compiled kernels. They check shapes and compute; their callers check values."""

import os

from softbct._ext import boosting, effects, kernels


def use_instruction_set(name: str) -> None:
    """Picks that build of the vectorised loops, in each module that has some."""
    kernels.use_instruction_set(name)
    for module in boosting, effects:
        module.use_build(kernels.supported_instruction_sets().index(name))


use_instruction_set(os.environ.get("SOFTBCT_ISA") or kernels.supported_instruction_sets()[-1])
