"""The option of every command that draws figures."""

from typing import Annotated

from gr_afdm.cli.options.common import option


def _use(style: str | None) -> str | None:
    if style is not None:
        from gr_afdm.study.output.plot import use_style

        use_style(style)
    return style


Style = Annotated[
    str | None,
    option("Report", "A Matplotlib style for the figures.", metavar="NAME|FILE", callback=_use),
]
