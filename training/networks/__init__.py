"""The networks under the models. Each declares all that the rest must know of it: see `Network`."""

from ..errors import InputError
from ..targets import Over
from .ablations import ablate
from .design import Design
from .encoder import EncoderNetwork
from .lattice import LatticeNetwork
from .layers import LAYER_NAMES, LayerName
from .network import Network
from .one_pass import FamilyNetwork, OnePassNetwork
from .recurrent import RecurrentNetwork
from .steps import StepEncoderNetwork, StepLayerNetwork
from .system import SystemNetwork

__all__ = ["LAYERS_OF", "LAYER_NAMES", "Design", "LayerName", "Network", "network_named", "new_network"]

NETWORKS: dict[Over, dict[str, type[Network]]] = {
    "series": {
        "recurrent": RecurrentNetwork,
        "lattice": LatticeNetwork,
        "encoder": EncoderNetwork,
        "families": FamilyNetwork,
        "one-pass": OnePassNetwork,
    },
    "steps": {"recurrent": StepLayerNetwork, "encoder": StepEncoderNetwork, "system": SystemNetwork},
}
LAYERS_OF = {name: network.layers for name, network in NETWORKS["series"].items()}
# Checkpoints hold every option, so most may be given to a network that has no use for them. These may not.
_EXCLUSIVE: dict[str, tuple[object, ...]] = {
    "stride": (1,),
    "ensemble": (1,),
    "augment": (None, {}),
    "causal": (False,),
    "frame": (None,),
}


def network_named(name: str, over: Over) -> type[Network]:
    if name not in (networks := NETWORKS[over]):
        purpose = " to label each step" * (over == "steps")
        names = " or ".join(each for each in networks if each != "system")  # which has a command of its own
        raise InputError(f"model.network is {name!r}; expected {names}{purpose}.")
    return networks[name]


def new_network(design: Design) -> tuple[Network, Design]:
    """The network, and its design with one value for every option."""
    kind = network_named(design.network, design.over)
    if design.layer not in kind.layers:
        raise InputError(f"model.layer is {design.layer!r}; expected one of {', '.join(kind.layers)}.")
    for option, idle in _EXCLUSIVE.items():
        if option not in kind.options and (value := getattr(design, option)) not in idle:
            networks = NETWORKS[design.over]
            takers = " or ".join(
                name for name, each in networks.items() if option in each.options and name != "system"
            )
            labels = "one label for a series" if design.per_step else "a label for each step"
            needs = f"model.network {takers}" if takers else f"data with {labels}"
            raise InputError(f"model.{option} needs {needs}, but is {value} with {design.network}.")
    design = design.settled()
    if design.hidden_size is None:
        design = design._replace(hidden_size=kind.usual_width(design))
    network = kind(design)
    network.design = design
    if design.ablation is not None:
        ablate(network, design.ablation)
    return network, design
