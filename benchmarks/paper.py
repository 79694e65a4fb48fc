"""Put numbers on the paper's comparisons, on its first test problem (`disk`), at an equal budget."""

import click

from benchmarks import contest

TIMES = (0.01, 0.03, 0.06, 0.09)


@click.command(help=__doc__)
@click.option("--minutes", default=2.0, show_default=True, help="For each run, on one thread.")
@click.option("--points", default=250, show_default=True, help="For each time, in the paper's recipe. It used 1,000.")
def main(minutes: float, points: int) -> None:
    ours = {"minutes": minutes}
    paper = ours | {"targets": points, "sources": points}
    entries = {
        "Paper's recipe, 4 windows": contest.entry("disk", "paper", paper | {"windows": 4}),
        "Paper's recipe, no marching": contest.entry("disk", "paper", paper | {"windows": 1}),
        "Our recipe, 4 windows": contest.entry("disk", "default", ours | {"windows": 4}),
        "Our recipe, no marching": contest.entry("disk", "default", ours | {"windows": 1}),
    }
    for name, loss in {"Lagrangian": "lagrangian", "PINN": "pinn", "Adaptive-PINN": "adaptive-pinn"}.items():
        entries[f"{name} loss, to t = 0.03"] = contest.entry(
            "disk", "paper", paper | {"windows": 1, "loss": loss}, final_time=0.03
        )
    click.echo("| Run | Steps | " + " | ".join(f"t = {t}" for t in TIMES) + " |\n" + "|---" * (2 + len(TIMES)) + "|")
    for name, result in zip(entries, contest.run(list(entries.values())), strict=True):
        errors = [result and result.manifest.assess(t, None).expected_error for t in TIMES]
        cells = [f"{result.steps:,}" if result else "diverged", *("" if e is None else f"{e:.2g}" for e in errors)]
        click.echo(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
