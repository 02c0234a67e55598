"""The benchmark's figures as Markdown tables."""

from collections.abc import Iterable, Sequence

from .comparison import Summary

Row = Sequence[str]

# Label, field of Summary, format, target
_SUMMARY_ROWS = (
    ("one step: CRPS against AutoARIMA", "crps_ratio", ".3f", "0.92"),
    ("MSE against AutoARIMA", "mse_ratio", ".3f", "0.95"),
    ("log loss minus AutoARIMA's", "log_loss_difference", "+.3f", "-0.27"),
    ("CRPS against the best peer on each series", "best_peer_ratio", ".3f", "0.97"),
    ("the worst series' CRPS against its best peer", "worst_best_peer_ratio", ".3f", "1.05"),
    ("mean distance of the 90% interval's coverage from 90%", "coverage_error", ".1f", "2.5"),
    ("horizons 1 to 12: CRPS against AutoARIMA", "horizon_ratio", ".3f", "0.98"),
)


def markdown_table(header: Row, rows: Iterable[Row]) -> str:
    """A table of cells that are already text."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def headline_table(
    panel: Summary,
    holdout: Summary,
    m3_mase: dict[str, list[float]],
    paper_ratio: float | None,
    speedup: float,
) -> str:
    """Measured figures beside their targets.

    `m3_mase` has, for "model" and for each peer, the mean MASE on two disjoint samples of M3.
    """
    rows = [
        [label, format(getattr(panel, field), spec), format(getattr(holdout, field), spec), target]
        for label, field, spec, target in _SUMMARY_ROWS
    ]
    for name, label, target in (
        ("model", "M3 monthly, every 14th series, h = 18: mean MASE", "0.83"),
        ("auto_arima", "the same for AutoARIMA", ""),
        ("auto_ets", "the same for AutoETS", ""),
    ):
        rows.append([label, *(f"{mase:.3f}" for mase in m3_mase[name]), target])
    paper = "skipped" if paper_ratio is None else f"{paper_ratio:.3f}"
    rows.append(["the paper's three real series: MSE against its Table I", paper, "", "1.00"])
    rows.append(["times faster to fit than AutoARIMA, median", f"{speedup:.1f}", "", "10"])
    return markdown_table(["benchmark", "panel", "holdout", "target"], rows)


def series_table(summary: Summary) -> str:
    """One row per series."""
    header = [
        "series",
        "CRPS / AutoARIMA",
        "MSE / AutoARIMA",
        "log loss - AutoARIMA",
        "CRPS / AutoETS",
        "CRPS / best peer",
        "best peer",
        "90% coverage",
        "horizons 1 to 12, CRPS / AutoARIMA",
        "ms per fit",
    ]
    rows = [
        [
            row.name,
            f"{row.crps_ratio():.3f}",
            f"{row.mse_ratio:.3f}",
            f"{row.log_loss_difference:+.3f}",
            f"{row.crps_ratio('auto_ets'):.3f}",
            f"{row.best_peer_ratio:.3f}",
            row.best_peer,
            f"{row.model.cover90:.1%}",
            f"{row.horizon_ratio:.3f}",
            f"{1000 * row.model.seconds:.0f}",
        ]
        for row in summary.rows
    ]
    return markdown_table(header, rows)
