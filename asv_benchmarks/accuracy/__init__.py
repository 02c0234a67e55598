"""Forecast accuracy on real series, against the usual tools.

Run ``python -m asv_benchmarks.accuracy`` from the root of the checkout. Every module imports with
numpy and scipy alone; the data packages, the peers and softbct load when they are first used.
"""
