"""Reading a command's words: what is said of an option that is repeated, unknown or misplaced."""

import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

from beamctl.cli.console import complain
from beamctl.storage.units import with_unit


def with_parameters(
    command: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    """Makes Typer see these parameters on a wrapper."""
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)
        try:
            rest = super().parse_args(ctx, args)
        except Exception as error:
            # Typer does not export these exceptions' classes.
            if offered := getattr(error, "possibilities", None):
                vars(error)["possibilities"] = [with_unit(option) for option in offered]
            elif self._has_a_stray_station(message := getattr(error, "message", "")):
                vars(error)["message"] = f"{message}. Give a station as --station FILE."
            raise
        if not ctx.resilient_parsing:
            self._tell_of_repeats(ctx, words)
        return rest

    def _has_a_stray_station(self, message: str) -> bool:
        takes_one = any("--station" in parameter.opts for parameter in self.params)
        return takes_one and "extra argument" in message and ".toml" in message.lower()

    def _tell_of_repeats(self, ctx: Any, words: list[str]) -> None:
        """Only a warning, since scripts override an option by giving it again."""
        values, _, order = self.make_parser(ctx).parse_args(words)
        for option, count in Counter(order).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", True)):
                complain(
                    f"warning: {option.opts[0]} takes one value, and is given {count} times. Only "
                    f"the last is used: {values[option.name or '']}"
                )
