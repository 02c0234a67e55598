"""Print the speed table as Markdown: python -m asv_benchmarks.speed [figure ...]"""

import argparse
import os

import softbct

from .targets import FIGURES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", help=f"any of {', '.join(FIGURES)}")
    names = parser.parse_args().figures or list(FIGURES)
    if unknown := set(names) - set(FIGURES):
        parser.error(f"there is no figure {unknown.pop()!r}")
    print(f"Instruction set: {softbct.instruction_set()}; cores: {os.cpu_count()}")
    if not os.environ.get("SOFTBCT_PAPER_DATA"):
        print("SOFTBCT_PAPER_DATA is unset, so simulated series stand in for the paper's.")
    print("\n| work | measured | | target | met |\n|---|--:|---|---|---|")
    for name in names:
        figure = FIGURES[name]
        value, target, met = figure.measure(), "", ""
        if figure.at_least is not None:
            target, met = (
                f"at least {figure.at_least:,g}",
                "yes" if value >= figure.at_least else "no",
            )
        elif figure.at_most is not None:
            target, met = f"at most {figure.at_most:,g}", "yes" if value <= figure.at_most else "no"
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        print(f"| {figure.work} | {shown} | {figure.against} | {target} | {met} |", flush=True)


main()
