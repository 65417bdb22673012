"""The networks under the models. Each declares all that the rest must know of it: see `Network`."""

from ..errors import InputError
from .ablations import ablate
from .design import Design
from .encoder import EncoderNetwork
from .lattice import LatticeNetwork
from .layers import LAYER_NAMES, LayerName
from .network import Network
from .one_pass import FamilyNetwork, OnePassNetwork
from .recurrent import RecurrentNetwork
from .steps import StepEncoderNetwork, StepLayerNetwork

__all__ = ["LAYERS_OF", "LAYER_NAMES", "Design", "LayerName", "Network", "network_named", "new_network"]

NETWORKS: dict[str, type[Network]] = {
    "recurrent": RecurrentNetwork,
    "lattice": LatticeNetwork,
    "encoder": EncoderNetwork,
    "families": FamilyNetwork,
    "one-pass": OnePassNetwork,
}
STEP_NETWORKS: dict[str, type[Network]] = {"recurrent": StepLayerNetwork, "encoder": StepEncoderNetwork}
LAYERS_OF = {name: network.layers for name, network in NETWORKS.items()}
# Checkpoints hold every option, so most may be given to a network that has no use for them. These may not.
_EXCLUSIVE: dict[str, tuple[object, ...]] = {
    "stride": (1,),
    "ensemble": (1,),
    "augment": (None, {}),
    "causal": (False,),
    "frame": (None,),
}


def network_named(name: str, per_step: bool = False) -> type[Network]:
    if name not in (networks := STEP_NETWORKS if per_step else NETWORKS):
        raise InputError(
            f"model.network is {name!r}; expected {' or '.join(networks)}{' to label each step' * per_step}."
        )
    return networks[name]


def new_network(design: Design) -> tuple[Network, Design]:
    """The network, and its design with one value for every option."""
    kind = network_named(design.network, design.per_step)
    if design.layer not in kind.layers:
        raise InputError(f"model.layer is {design.layer!r}; expected one of {', '.join(kind.layers)}.")
    for option, idle in _EXCLUSIVE.items():
        if option not in kind.options and (value := getattr(design, option)) not in idle:
            networks = STEP_NETWORKS if design.per_step else NETWORKS
            takers = " or ".join(name for name, each in networks.items() if option in each.options)
            labels = "one label for a series" if design.per_step else "a label for each step"
            needs = f"model.network {takers}" if takers else f"data with {labels}"
            raise InputError(f"model.{option} needs {needs}, but is {value} with {design.network}.")
    design = design.settled()
    if design.hidden_size is None:
        design = design._replace(hidden_size=kind.usual_width(design))
    network = kind(design)
    if design.ablation is not None:
        ablate(network, design.ablation)
    return network, design
