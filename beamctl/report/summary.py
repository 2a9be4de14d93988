"""What was asked against what was achieved."""

from collections.abc import Sequence

from beamctl.masks.mask import Mask
from beamctl.profile.codebook import BeamFigures

NOTE = "Levels are in dB, achieved (asked)."


def summary_table(
    beams: Sequence[tuple[str, Mask, BeamFigures]],
) -> tuple[list[str], list[list[str]]]:
    """Headings and rows."""
    rows = [_cells(*beam) for beam in beams]
    return list(rows[0]), [list(row.values()) for row in rows]


def _cells(name: str, mask: Mask, beam: BeamFigures) -> dict[str, str]:
    def shown(value: float | None, form: str) -> str:
        return "" if value is None else form.format(value)

    def pair(achieved: float | None, asked: float | None, form: str = "{:.2f}") -> str:
        return shown(achieved, form) + shown(asked, " ({:g})")

    widths = [f"{w:.1f}°" for w in (beam.beamwidth_deg, beam.elevation_beamwidth_deg) if w]
    nulls = zip(beam.null_db, mask.nulls, strict=False)
    ripple_db = None if mask.has_one_peak else beam.ripple_db
    return {
        "beam": name,
        "met": "yes" if beam.met else "NO",
        "yield": shown(beam.yield_share, "{:.0%}"),
        "margin": shown(beam.margin_db, "{:+.2f}"),
        "bound": shown(beam.bound_db, "{:+.2f}"),
        "sidelobes": pair(beam.sidelobe_db, mask.sidelobe_db or None),
        "ripple": pair(ripple_db, getattr(mask, "ripple_db", None)),
        "loss": pair(beam.loss_db, mask.max_loss_db),
        "nulls": "\n".join(pair(db, null.level_db) for db, null in nulls),
        "cross-pol": shown(beam.cross_polar_db, "{:.1f}"),
        "pointing": pair(beam.pointing_error_deg, mask.pointing_deg, "{:.2f}°"),
        "width": " × ".join(widths),
        "dBi": shown(beam.directivity_dbi, "{:.1f}"),
    }
