"""`softbct.AutoSoftBCT` as a model of other forecasting frameworks, one module for each.

`softbct.adapters.statsforecast` serves Nixtla's StatsForecast and `softbct.adapters.sktime` serves
sktime. Importing this package imports neither.
"""
