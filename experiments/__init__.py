"""The experiments of arXiv 2601.11079, through the public API. Run ``python -m experiments``."""
