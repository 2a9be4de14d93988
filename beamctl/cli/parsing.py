"""Reading a command's words: what is said of an option that is repeated, unknown or misplaced."""

import inspect
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

from beamctl.cli.console import complain
from beamctl.storage.units import with_unit

# Values that people give without their option: how each looks in the error, and the hint.
_STRAY_WORDS = {
    "--station": (r"\.toml", "Give a station as --station FILE."),
    "--elevation-deg": (r"\(-?[\d.]+\)", "Give an elevation as --elevation-deg ANGLE."),
}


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
            elif hint := self._hint_for_a_stray_word(message := getattr(error, "message", "")):
                vars(error)["message"] = f"{message}. {hint}"
            raise
        if not ctx.resilient_parsing:
            self._tell_of_repeats(ctx, words)
        return rest

    def _hint_for_a_stray_word(self, message: str) -> str | None:
        options = {option for parameter in self.params for option in parameter.opts}
        for option, (looks, hint) in _STRAY_WORDS.items():
            if option in options and re.search(f"extra argument.*{looks}", message, re.IGNORECASE):
                return hint
        return None

    def _tell_of_repeats(self, ctx: Any, words: list[str]) -> None:
        """Only a warning, since scripts override an option by giving it again."""
        values, _, order = self.make_parser(ctx).parse_args(words)
        for option, count in Counter(order).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", True)):
                complain(
                    f"warning: {option.opts[0]} takes one value, and is given {count} times. Only "
                    f"the last is used: {values[option.name or '']}"
                )
