"""Solve the gallery's problems, check each against what is known of it, and draw them.

With --trained, the single populations are answered by networks, which are trained into that folder unless they are
there. Set OMP_NUM_THREADS=1 for the times of one thread.

Usage: python -m benchmarks.gallery [NAMES] [--images docs/images] [--trained FOLDER]
"""

import io
import math
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy import integrate, optimize

import surrogate
from surrogate import Model
from surrogate.plot import draw, figure
from surrogate.solvers import FourierSolver, ParticleSolver, RadialSolver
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
    return f"The peak at {last.peak_position.round(3)} is {last.peak / first.peak:.1f} times the first"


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


def line(model: Model, nodes: int = 6000) -> np.ndarray:
    low, high, _ = model.problem.axes[0]
    return np.linspace(low, high, nodes)


def tv(one: np.ndarray, other: np.ndarray) -> float:
    """Between two densities on an even grid, each scaled to a sum of 1."""
    return np.abs(one / one.sum() - other / other.sum()).sum() / 2


def assay(model: Model) -> str:
    x = line(model)
    a = 200 * x / 400
    steady = ((a + 18) / (a + 3000)) ** (600 / 250)
    return f"At t = 2000, TV {tv(model.density(x[:, None], 2000), steady):.1g} from the steady state"


def expansion(model: Model) -> str:
    r, times = np.linspace(0, 60, 6000), np.array([20, 24])

    def speed(**parameters: float) -> float:
        fronts = [r[density > 0.01][-1] for density in model.density(ray(r), times, **parameters)]
        return float(np.diff(fronts)[0] / np.diff(times)[0])

    fisher = 2 * math.sqrt(0.18 * 0.69)
    return f"From t = 20 to 24 its front makes {speed():.2f}, or {speed(chi=0):.2f} at chi = 0 ({fisher:.2f})"


def followers(model: Model) -> str:
    x = line(model)
    peaks = [x[x > 10][model.density(x[x > 10, None], 400, of=name).argmax()] for name in model.cells]
    entered = np.diff(model.population([0, 400], of="dendritic"))[0]
    return (
        f"The dendritic cells peak at x = {peaks[0]:.1f} and the T cells at {peaks[1]:.1f}; {entered:.4f} (1.6) enter"
    )


def invasion(model: Model) -> str:
    x = (np.arange(400) + 0.5) / 400 - 0.5
    grid = np.stack(np.meshgrid(x, x), axis=-1)
    enzyme, exact = model.chemical(grid, 4, of="enzyme").mean(), 0.005 * math.pi * (0.5 + 0.1 * 4)
    return f"The enzyme totals {enzyme:.5f} ({exact:.5f})"


def patterns(model: Model) -> str:
    x, k, times, rates = line(model), math.pi / 3, np.array([6, 12]), []
    for chi in (3.6, 4.4):
        first, last = np.trapezoid(model.density(x[:, None], times, chi=chi) * np.cos(k * x), x)
        theory = k * math.sqrt(chi) - k**2 - 1
        rates.append(f"{math.log(last / first) / 6:.3f} ({theory:.3f}) at chi = {chi}")
    return f"The wave of length 6 grows at the rate {', and '.join(rates)}"


def pulse(model: Model) -> str:
    x = line(model)
    first, last = x[model.density(x[:, None], [40, 50], stiffness=100).argmax(axis=1)]
    theory = optimize.brentq(lambda v: 1 - v - 0.6 * v / math.sqrt(1 + v**2), 0, 1)
    return f"At a stiffness of 100 it moves at {(last - first) / 10:.3f} ({theory:.3f})"


def spheroid(model: Model) -> str:
    x = np.linspace(-290, 290, 30)
    grid, query = np.stack(np.meshgrid(x, x, x), axis=-1), {"t": 250, "growth": 0, "killing": 0}
    steady = np.exp(10_000 / 1500 * model.chemical(grid, **query))
    first, last = model.population([0, 24], of="tumour")
    gap = tv(model.density(grid, **query, of="t_cells"), steady)
    return f"{last / first:.0%} of the tumour is left; without growth and killing, TV {gap:.1g} from the steady state"


def wound(model: Model) -> str:
    x, times = np.linspace(0, 950, 9501), np.array([250, 290])
    fronts = [x[density > 0.05][-1] for density in model.density(x[:, None], times, D=25)]
    return f"At D = 25 the front moves at {np.diff(fronts)[0] / 40:.3f} ({math.sqrt(25 * 0.05 / 2):.3f})"


CHECKS: dict[str, Callable[[Model, Axes], str]] = {
    check.__name__.replace("_", "-"): check
    for check in (chertock_kurganov, corner, critical, parabolic, ripple, sine_flow, spreading)
}
SYSTEMS: dict[str, Callable[[Model], str]] = {
    check.__name__: check for check in (assay, expansion, followers, invasion, patterns, pulse, spheroid, wound)
}


def save(picture: Figure, path: Path) -> None:
    """With a palette, which takes a third of the room."""
    picture.savefig(buffer := io.BytesIO(), dpi=70)
    Image.open(buffer).convert("RGB").quantize().save(path, optimize=True)


def solved(name: str) -> tuple[Model, str]:
    """The model, and the figures of its first answer."""
    model, began = surrogate.load(PROBLEMS / f"{name}.toml"), time.process_time()
    error = model.assess(model.problem.final_time, **model.parameters.typical()).expected_error
    return model, f"{time.process_time() - began:.2g} s, error {error:.1g}"


def trained(name: str, folder: Path) -> tuple[Model, str]:
    import training

    if not (folder / name).exists():
        training.train(PROBLEMS / f"{name}.toml", folder / name, resume=True, progress=True)
    model = surrogate.load(folder / name)
    minutes, error = model.manifest.training_seconds / 60, model.manifest.worst_trained_error
    return model, f"{minutes:.1f} minutes, largest error {error:.2g}"


@click.command(help=__doc__.splitlines()[0])
@click.argument("names", nargs=-1, type=click.Choice([*SYSTEMS, *CHECKS]))
@click.option("--images", default="docs/images", show_default=True, type=click.Path(exists=True, path_type=Path))
@click.option("--trained", "folder", type=click.Path(file_okay=False, path_type=Path))
def main(names: tuple[str, ...], images: Path, folder: Path | None) -> None:
    sheet = Figure(figsize=(13, 6.2), layout="constrained")
    print("| Problem | Answer | Check (and the known value) |\n|---|---|---|")
    for name in names or (*SYSTEMS, *CHECKS):
        model, figures = trained(name, folder) if folder and name in CHECKS else solved(name)
        if name in SYSTEMS:
            save(figure(model), images / f"{name}.png")
            found = SYSTEMS[name](model)
        else:
            ax = sheet.add_subplot(2, 4, list(CHECKS).index(name) + 1)
            found = CHECKS[name](model, ax)
            ax.set_title(name)
            if ax.get_legend_handles_labels()[0]:
                ax.legend(frameon=False)
        print(f"| `{name}` | {figures} | {found} |", flush=True)
    if set(CHECKS) <= set(names or CHECKS):
        save(sheet, images / "gallery.png")


if __name__ == "__main__":
    main()
