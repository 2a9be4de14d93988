"""What was asked against what was achieved."""

from beamctl.masks.mask import Mask
from beamctl.profile.codebook import BeamFigures

HEADINGS = ("beam", "met", "margin", "sidelobes", "ripple", "loss", "nulls", "width", "dBi")
NOTE = "Levels are in dB, achieved (asked)."


def summary_row(name: str, mask: Mask, beam: BeamFigures) -> list[str]:
    def pair(achieved: float, asked: float | None) -> str:
        return f"{achieved:.2f}" + ("" if asked is None else f" ({asked:g})")

    widths = [f"{w:.1f}°" for w in (beam.beamwidth_deg, beam.elevation_beamwidth_deg) if w]
    return [
        name,
        "yes" if beam.met else "NO",
        f"{beam.margin_db:+.2f}",
        pair(beam.sidelobe_db, mask.sidelobe_db or None),
        "" if mask.kind == "pencil" else pair(beam.ripple_db, getattr(mask, "ripple_db", None)),
        pair(beam.loss_db, mask.max_loss_db),
        "\n".join(
            pair(db, null.level_db) for db, null in zip(beam.null_db, mask.nulls, strict=False)
        ),
        " × ".join(widths),
        "" if beam.directivity_dbi is None else f"{beam.directivity_dbi:.1f}",
    ]
