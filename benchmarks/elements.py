"""The district paper's Table 2 for any element counts: python benchmarks/elements.py 24 48 96"""

import argparse
import sys
from pathlib import Path

import ocp
from ocp.studies.district import published
from ocp.studies.district.cases import CASES, build_problem, relay_run
from ocp.studies.district.weather import read_facade_file, typical_weather


def main() -> None:
    """Print the study, and write elements.csv and convergence.png."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("counts", type=int, nargs="*", default=list(published.TABLE_2), metavar="ELEMENTS")
    parser.add_argument("--weather", type=Path, metavar="FILE", help="as for `ocp study district`")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"), metavar="DIR")
    options = parser.parse_args()
    try:
        weather = read_facade_file(options.weather) if options.weather else typical_weather()
        problem = build_problem(CASES["s4-cost-voltage"], weather.frame)
        problem.guess(relay_run(weather.frame))
        study = ocp.convergence(problem, options.counts)
        print(
            f"Weather: {weather.source}. Prices and parameters are assumed, as in the paper.", study, sep="\n"
        )
        ocp.write_whole(options.out, {"elements.csv": study.table, "convergence.png": study.plot().savefig})
    except ocp.Error as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
