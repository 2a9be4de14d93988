"""The papers' optimisers. Each is a dataclass of its parameters with a `run`: see `space.py`."""

from beamctl.synthesis.methods.epso import Epso
from beamctl.synthesis.methods.ga import Ga
from beamctl.synthesis.methods.levy import Levy
from beamctl.synthesis.methods.mga import Mga
from beamctl.synthesis.methods.npso import Npso
from beamctl.synthesis.methods.pso import Pso
from beamctl.synthesis.methods.space import Method
from beamctl.synthesis.methods.taguchi import Taguchi

BEAM_METHODS: dict[str, type[Method]] = {
    "epso": Epso,
    "pso": Pso,
    "npso": Npso,
    "levy": Levy,
    "ga": Ga,
    "taguchi": Taguchi,
}
LAYOUT_METHODS: dict[str, type[Method]] = {"mga": Mga, "levy": Levy}
