"""Fit the yearly sunspot numbers, read the tree, forecast and backtest: demo.py [picture.png]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import softbct
from softbct import BCTAR, AutoSoftBCT, NormalGamma, backtest, datasets

FIRST_YEAR = 1700


def main() -> None:
    y = datasets.sunspots()
    next_year = FIRST_YEAR + len(y)
    model = AutoSoftBCT().fit(y)
    print(f"softbct {softbct.__version__}, instruction set: {softbct.instruction_set()}\n")
    print(model.summary())

    forecast = model.predict(h=22)
    lower, upper = forecast.interval(90)
    print(f"\n{next_year}: {forecast.mean[0]:.1f}, 90% interval {lower[0]:.1f} to {upper[0]:.1f}")

    # Nine lags is the order that AIC picks for this series; the prior is all but flat.
    plain = BCTAR(order=9, max_depth=0, leaf_prior=NormalGamma(precision=1e-6))
    print("\nOne year ahead, over the second half of the series:")
    print(f"{'':14}{'MSE':>7}{'CRPS':>7}{'log loss':>10}{'in 90% interval':>17}")
    for name, each in (("AutoSoftBCT", model), ("plain AR(9)", plain)):
        result = backtest(each, y)
        scores = f"{result.mse:7.1f}{result.crps:7.2f}{result.log_loss:10.3f}"
        print(f"{name:14}{scores}{result.coverage(90):17.0%}")

    if len(sys.argv) > 1:
        picture = Path(sys.argv[1])
        picture.parent.mkdir(parents=True, exist_ok=True)
        ax = forecast.plot()
        years = np.arange(1900, next_year + len(forecast), 20)
        ax.set_xticks(years - next_year + 1, labels=map(str, years))
        ax.set(xlabel="year", ylabel="sunspot number")
        pyplot.savefig(picture, dpi=110)
        print(f"\nThe forecast is drawn in {picture}")


if __name__ == "__main__":
    main()
