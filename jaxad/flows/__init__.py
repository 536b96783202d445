"""GLOW's layers as distrax bijectors over `[..., height, width, channels]`.

As everywhere in distrax, `forward` goes from the latent to the data, and `inverse` back. No
bijector owns a network: those that need one are handed a callable.
"""

from jaxad.flows.actnorm import ActNorm
from jaxad.flows.channel_mixing import Conv1x1
from jaxad.flows.coupling import AffineCoupling
from jaxad.flows.glow import Glow
from jaxad.flows.multiscale import Flatten, Split
from jaxad.flows.squeeze import Squeeze

__all__ = ["ActNorm", "AffineCoupling", "Conv1x1", "Flatten", "Glow", "Split", "Squeeze"]
