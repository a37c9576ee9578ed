"""afdm reproduce"""

from pathlib import Path
from typing import Annotated

from gr_afdm.cli.options.common import option
from gr_afdm.cli.options.figures import Style
from gr_afdm.cli.reports.output import progress

Folder = Annotated[Path, option("Report", "The folder to write to.", "--output", metavar="DIR")]
Quick = Annotated[bool, option("Run", "Few draws: rough curves, soon.", "--quick")]
Seed = Annotated[int, option("Run", "The same seed gives the same numbers.")]
Workers = Annotated[int | None, option("Run", "Threads; by default one a core.")]


def reproduce(
    output: Folder,
    quick: Quick = False,
    figure: Annotated[
        list[int] | None, option("Run", "Only this figure, 1 to 11. May be repeated.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    style: Style = None,
) -> None:
    """Make the paper's eleven result figures, each as a PNG, a PDF and a CSV."""
    from gr_afdm import __version__, checks
    from gr_afdm.storage.guard import results_folder
    from gr_afdm.study.output.plot import save_figure
    from gr_afdm.study.paper.figures import FIGURES
    from gr_afdm.study.sweeps.effort import Effort

    numbers = [checks.integer("--figure", number, 1, len(FIGURES)) for number in figure or ()]
    effort = Effort(quick, seed, workers).checked()
    notes = {"seed": seed, "quick": quick}
    with results_folder(output, {"command": "reproduce", "gr_afdm": __version__, **notes}):
        for number in sorted(set(numbers)) or range(1, len(FIGURES) + 1):
            with progress(f"Figure {number}", 1) as advance:
                made = FIGURES[number - 1](effort._replace(progress=advance))
            made = made._replace(name=f"{number:02}-{made.name}")
            print(f"{save_figure(made, output, notes)[0]}  {made.title}")
