"""The networks under the models. Each declares all that the rest must know of it: see `Network`."""

from ..errors import InputError
from .ablations import ablate
from .design import Design
from .encoder import EncoderNetwork
from .lattice import LatticeNetwork
from .layers import LAYER_NAMES, LayerName
from .network import Network
from .one_pass import OnePassNetwork
from .recurrent import RecurrentNetwork

__all__ = ["LAYERS_OF", "LAYER_NAMES", "Design", "LayerName", "Network", "network_named", "new_network"]

NETWORKS: dict[str, type[Network]] = {
    "recurrent": RecurrentNetwork,
    "lattice": LatticeNetwork,
    "encoder": EncoderNetwork,
    "one-pass": OnePassNetwork,
}
LAYERS_OF = {name: network.layers for name, network in NETWORKS.items()}
# Checkpoints hold every option, so most may be given to a network that has no use for them. These may not.
_EXCLUSIVE: dict[str, tuple[object, ...]] = {"stride": (1,), "ensemble": (1,), "augment": (None, {})}


def network_named(name: str) -> type[Network]:
    if name not in NETWORKS:
        raise InputError(f"model.network is {name!r}; expected {' or '.join(NETWORKS)}.")
    return NETWORKS[name]


def new_network(design: Design) -> tuple[Network, Design]:
    """The network, and its design with one value for every option."""
    kind = network_named(design.network)
    if design.layer not in kind.layers:
        raise InputError(f"model.layer is {design.layer!r}; expected one of {', '.join(kind.layers)}.")
    for option, idle in _EXCLUSIVE.items():
        if option not in kind.options and (value := getattr(design, option)) not in idle:
            takers = " or ".join(name for name, each in NETWORKS.items() if option in each.options)
            raise InputError(
                f"model.{option} needs model.network {takers}, but is {value} with {design.network}."
            )
    design = design.settled()
    if design.hidden_size is None:
        design = design._replace(hidden_size=kind.usual_width(design))
    network = kind(design)
    if design.ablation is not None:
        ablate(network, design.ablation)
    return network, design
