"""Table I beside the paper's figures, and its sensitivity to what the paper leaves out."""

from collections.abc import Mapping, Sequence

from experiments.markdown import numbers, section, table
from experiments.paper import PUBLISHED, PUBLISHED_TESTS, SETTINGS, Errors, PairedTest
from experiments.replication import mean_errors, paired_test
from experiments.sensitivity import N_RIVALS, PRECISIONS, Rival


def figure_verdict(name: str, difference: float) -> str:
    if name not in SETTINGS:
        return "not comparable"
    tolerance = SETTINGS[name].tolerance
    return f"within {tolerance:.0%}" if abs(difference) <= tolerance else "**does not reproduce**"


def conclusion(published: str, ours: str) -> list[str]:
    return [published, ours, "reproduces" if ours == published else "**does not reproduce**"]


def significant_winner(test: PairedTest) -> str:
    return "soft" if test.low > 0 else "hard" if test.high < 0 else "neither"


def interval_and_p(test: PairedTest) -> str:
    return f"[{test.low:.4f}, {test.high:.4f}], p = {test.p_value:.3g}"


def figures(errors: Mapping[str, Errors]) -> str:
    rows = []
    for name, ours in errors.items():
        row = [name]
        for printed, found in zip(PUBLISHED[name], ours, strict=True):
            change = found / printed - 1
            row += [f"{printed:#.3g}", f"{found:#.4g}", f"{change:+.1%}"]
            row.append(figure_verdict(name, change))
        rows.append(row)
    columns = ["ours", "difference", "verdict"]
    return section(
        "Table I: test MSE",
        table(["series", "soft: paper", *columns, "hard: paper", *columns], rows),
        "The last two rows are means over replications of a reconstruction, whose gates are not "
        "the paper's.",
    )


def conclusions(fixed: Mapping[str, Errors], replicated: Mapping[str, Sequence[Errors]]) -> str:
    single = [
        [
            name,
            f"{ours.soft / ours.hard - 1:+.2%}",
            *conclusion(PUBLISHED[name].winner, ours.winner),
        ]
        for name, ours in fixed.items()
    ]
    paired = []
    for name, runs in replicated.items():
        tests = PUBLISHED_TESTS[name], paired_test(runs)
        wins = f"{sum(run.winner == 'soft' for run in runs)} of {len(runs)}"
        verdict = conclusion(*map(significant_winner, tests))
        paired.append([name, *map(interval_and_p, tests), wins, *verdict])
    winners = ["winner: paper", "ours", "verdict"]
    return section(
        "Table I: which model wins",
        table(["series", "our soft MSE against hard", *winners], single),
        "The 95% interval of hard MSE less soft MSE, and the paired two-sided t-test:",
        table(["series", "paper", "reconstruction", "soft wins", *winners], paired),
    )


def by_precision(runs: Mapping[str, Sequence[Mapping[float, Errors]]]) -> str:
    rows = []
    for name, series_runs in runs.items():
        cells = []
        for precision in PRECISIONS:
            errors = [run[precision] for run in series_runs]
            mean = mean_errors(errors)
            cell = f"**{mean.soft:#.4g}**" if mean.winner == "soft" else f"{mean.soft:#.4g}"
            p_value = f" (p = {paired_test(errors).p_value:.2g})" if len(errors) > 1 else ""
            cells.append(cell + p_value)
        rows.append([name, f"{mean.hard:#.4g}", *cells])
    return section(
        "Sensitivity to L",
        "The soft MSE with L as a multiple of the identity, in bold where it beats the hard MSE.",
        table(["series", "hard", *(f"L = {precision}" for precision in PRECISIONS)], rows),
    )


def by_thresholds(
    chosen: Mapping[str, Sequence[float]], scored: Mapping[str, Mapping[Rival, Errors]]
) -> str:
    rows = []
    for name, rivals in scored.items():
        evidence = [rival.log_evidence for rival in rivals]
        ranges = [
            f"{min(mse):#.4g} to {max(mse):#.4g}" for mse in zip(*rivals.values(), strict=True)
        ]
        wins = f"{sum(errors.winner == 'soft' for errors in rivals.values())} of {len(rivals)}"
        gap = f"{max(evidence) - min(evidence):.2g}"
        rows.append([name, numbers(chosen[name]), gap, *ranges, wins])
    header = ["series", "Table I's thresholds", "span of log evidence", "soft", "hard", "soft wins"]
    return section(
        "Sensitivity to the thresholds",
        f"The MSE over the {N_RIVALS} choices with the highest evidence on the training half.",
        table(header, rows),
    )
