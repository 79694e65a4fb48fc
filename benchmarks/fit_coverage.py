"""How often the 95% interval of `fit` covers the true amplitude, on cells drawn from the Fourier solver.

Each data set has its own amplitude, log-uniform over the trained range. It is fitted as it is, and again with 2% of
its cells replaced by strays, spread evenly over a square of side 40.

Usage: python -m benchmarks.fit_coverage [-m shear] [--sets 200] [-n 1000]
"""

import click
import numpy as np

import surrogate
from training.reference import FourierSolver


@click.command(help=__doc__.splitlines()[0])
@click.option("-m", "--model", "name", default="shear", show_default=True)
@click.option("-t", type=float, help="[default: the final time]")
@click.option("--sets", default=200, show_default=True)
@click.option("-n", default=1000, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(name: str, t: float | None, sets: int, n: int, seed: int) -> None:
    model = surrogate.load(name)
    t = model.problem.final_time if t is None else t
    solver, random = FourierSolver(model.problem), np.random.default_rng(seed)
    amplitudes = np.exp(random.uniform(*np.log(model.problem.trained_amplitudes), sets))

    fits: dict[str, list[surrogate.Fit]] = {"clean": [], "2% strays": []}
    for A in amplitudes.tolist():
        cells = solver.solve(t, A).sample(n, seed=int(random.integers(2**53)))
        fits["clean"].append(model.fit(cells, t))
        cells[: n // 50] = random.uniform(-20, 20, (n // 50, 2))
        fits["2% strays"].append(model.fit(cells, t))

    print(f"{name}, t = {t:g}, {sets} data sets of {n} cells\n")
    print("| Data | Covered | Mean error of A | RMS error | Median width | Warned of strays | Warned of a bad fit |")
    print("|---|---|---|---|---|---|---|")
    for label, results in fits.items():
        low, high = np.array([result.interval for result in results]).T
        errors = np.array([result.A for result in results]) - amplitudes
        print(
            f"| {label} | {np.mean((low <= amplitudes) & (amplitudes <= high)):.1%} | {errors.mean():+.2f} "
            f"| {np.sqrt(np.mean(errors**2)):.2f} | {np.median(high - low):.2f} "
            f"| {np.mean([result.strays > 0 for result in results]):.1%} "
            f"| {np.mean([any('badly' in each for each in result.warnings) for result in results]):.1%} |"
        )


if __name__ == "__main__":
    main()
