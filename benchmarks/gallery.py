"""Train the gallery's problems, check each against what is known of it, and draw them.

A bundle that is already in the folder is used as it is. Set OMP_NUM_THREADS=1 for the minutes of one thread.

Usage: python -m benchmarks.gallery FOLDER [--picture docs/images/gallery.png]
"""

import math
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import integrate, optimize

import surrogate
import training
from surrogate import Model
from surrogate.plot import draw
from surrogate.solvers import FourierSolver, ParticleSolver, RadialSolver, solve
from training import verdict
from training.validation.distance import between_densities, between_samples, sampling_noise

PROBLEMS = Path(__file__).parents[1] / "examples" / "problems"
KNOWN = {"color": "k", "linestyle": ":", "linewidth": 1.5}


def ray(r: np.ndarray) -> np.ndarray:
    return np.column_stack([r, 0 * r])


def distance(model: Model, truth, t: float, **parameters: float) -> float:
    x = truth.sample(2**14, seed=0)
    return between_densities(truth.density(x), model.density(x, t, **parameters))


def radial_distance(r: np.ndarray, density: np.ndarray, exact: np.ndarray) -> float:
    return np.trapezoid(abs(density - exact) * r, r) / (2 * np.trapezoid(exact * r, r))


def chertock_kurganov(model: Model, ax: Axes) -> str:
    known, times = {1e-5: 2687, 2e-5: 7038, 4.4e-5: 53795}, np.linspace(0, 4.4e-5, 45)
    ax.semilogy(1e5 * times, model.summary(times).peak)
    ax.plot(1e5 * np.array(list(known)), known.values(), "ko")
    ax.set(xlabel="t / 1e-5", ylabel="peak density")
    peaks = model.summary(list(known)).peak
    return "Its peaks are " + ", ".join(f"{peak:,.0f}" for peak in peaks)


def corner(model: Model, ax: Axes) -> str:
    end = model.problem.final_time
    draw(model, end, ax=ax, n=0, log=True, caption=False)
    first, last = model.summary(0), model.summary(end)
    true = solve(model.problem, end).density(last.peak_position)
    growth = f"{last.peak / first.peak:.1f} ({true / first.peak:.1f})"
    return f"The peak at {last.peak_position.round(3)} is {growth} times the first"


def critical(model: Model, ax: Axes) -> str:
    r, end = np.geomspace(1e-3, 1e3, 4000), model.problem.final_time
    density, exact = model.density(ray(r), end), 8 / (1 + r**2) ** 2
    shown = (r > 0.1) & (r < 30)
    ax.loglog(r[shown], density[shown], label=f"t = {end:g}")
    ax.loglog(r[shown], exact[shown], label="the start", **KNOWN)
    ax.set(xlabel="r", ylabel="density")
    return f"TV {radial_distance(r, density, exact):.2g} from the start"


def parabolic(model: Model, ax: Axes) -> str:
    r, end, epsilons = np.linspace(0, 1.5, 200), model.problem.final_time, (1, 0.1, 0.01, 0)
    instant = RadialSolver(model.problem.at({"epsilon": 0})).solve(end)
    for epsilon in epsilons:
        ax.plot(r, model.density(ray(r), end, epsilon=epsilon), label=f"epsilon = {epsilon:g}")
    ax.plot(r, instant.density(ray(r)), label="instant", **KNOWN)
    ax.set(xlabel="r", ylabel="density")
    gaps = ", ".join(f"{distance(model, instant, end, epsilon=epsilon):.2g}" for epsilon in epsilons)
    return f"TV {gaps} from the instant chemical's at epsilon = {epsilons}"


def ripple(model: Model, ax: Axes) -> str:
    x, times, rates = (np.arange(200) + 0.5) / 200, np.linspace(0, model.problem.final_time, 101), []
    for chi in (8, 10, 12, 16):
        heights = 2 * (model.density(x[:, None], times, chi=chi) * np.cos(math.pi * x)).mean(1)
        rate = math.pi**2 * (chi / (math.pi**2 + 1) - 1)
        ax.semilogy(times, heights, label=f"chi = {chi}")
        ax.semilogy(times, heights[0] * np.exp(rate * times), **KNOWN)
        rates.append(f"{math.log(heights[15] / heights[0]) / times[15]:.2f} ({rate:.2f})")
    ax.set(xlabel="t", ylabel="height of the ripple", ylim=(3e-3, 3))
    late, last = model.summary(times[[-11, -1]], chi=16).peak
    return f"Rates to t = 0.3: {', '.join(rates)}; the last two tenths end with the peaks {late:.3f} and {last:.3f}"


def sine_flow(model: Model, ax: Axes) -> str:
    end, n = model.problem.final_time, 20_000
    draw(model, end, ax=ax, n=0, caption=False)
    cells = model.sample(2**18, end, seed=0)
    particles = between_samples(cells, ParticleSolver(model.problem, n, end / 10).solve(end, seed=0))
    fourier = distance(model, FourierSolver(model.problem, 1.4).solve(end), end)
    noise = sampling_noise(len(cells), n)
    return f"TV {fourier:.2g} from the Fourier solver, and {particles:.2g} ({noise:.2g}) from particles"


def self_similar(mass: float, squares: np.ndarray) -> np.ndarray:
    """t rho at r^2 / t. The mass inside, over 2 pi, solves 4 s m'' + s m' + 2 m m' = 0, and is shot at from s = 0."""

    def shot(slope: float) -> np.ndarray:
        def change(s: float, m: np.ndarray) -> list[float]:
            return [m[1], -m[1] * (0.25 + m[0] / (2 * s))]

        first = [slope * squares[0], slope]
        return integrate.solve_ivp(change, squares[[0, -1]], first, t_eval=squares, rtol=1e-9, atol=1e-12).y

    return 2 * shot(optimize.brentq(lambda slope: 2 * math.pi * shot(slope)[0, -1] - mass, 1e-3, 100))[1]


def spreading(model: Model, ax: Axes) -> str:
    end, scaled, found = model.problem.final_time, np.linspace(1e-4, 12, 2000), []
    for multiple in (2, 7):
        mass = multiple * math.pi
        profile, density = self_similar(mass, scaled**2), end * model.density(ray(scaled * end**0.5), end, mass=mass)
        ax.semilogy(scaled, density, label=f"mass {multiple} pi")
        ax.semilogy(scaled, profile, **KNOWN)
        square, law = np.trace(model.summary(end, mass=mass).covariance), 0.5 + 4 * (1 - multiple / 8) * end
        gap = radial_distance(scaled, density, profile)
        found.append(f"mean r^2 {square:.1f} ({law:.1f}), TV {gap:.2g} from the profile")
    ax.set(xlabel="r / sqrt(t)", ylabel="t density", xlim=(0, 5), ylim=(1e-3, 30))
    return "; ".join(found)


CHECKS: dict[str, Callable[[Model, Axes], str]] = {
    check.__name__.replace("_", "-"): check
    for check in (chertock_kurganov, corner, critical, parabolic, ripple, sine_flow, spreading)
}


@click.command(help=__doc__.splitlines()[0])
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--picture", default="docs/images/gallery.png", show_default=True)
def main(folder: Path, picture: str) -> None:
    figure = Figure(figsize=(12, 9.5), layout="constrained")
    print("| Problem | Minutes | Median error | Largest | Check (and the known value) |\n|---|---|---|---|---|")
    for place, (name, check) in enumerate(CHECKS.items(), 1):
        if not (folder / name).exists():
            training.train(PROBLEMS / f"{name}.toml", folder / name, resume=True, progress=True)
        model, ax = surrogate.load(folder / name), figure.add_subplot(3, 3, place)
        manifest, found = model.manifest, check(model, ax)
        errors = np.median([error for error in verdict.trained_errors(manifest) if error is not None])
        figures = f"{manifest.training_seconds / 60:.1f} | {errors:.2g} | {manifest.worst_trained_error:.2g}"
        print(f"| `{name}` | {figures} | {found} |", flush=True)
        ax.set_title(name)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False)
    figure.savefig(picture, dpi=75)


if __name__ == "__main__":
    main()
