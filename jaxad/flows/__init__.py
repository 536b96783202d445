"""GLOW's layers as distrax bijectors over `[..., height, width, channels]`, and a flow for rows.

As everywhere in distrax, `forward` goes from the latent to the data, and `inverse` back. No
bijector owns a network: those that need one are handed a callable.
"""

from jaxad.flows.actnorm import ActNorm
from jaxad.flows.channel_mixing import Conv1x1
from jaxad.flows.coupling import AffineCoupling
from jaxad.flows.glow import Glow, share_among_pixels
from jaxad.flows.multiscale import Flatten, Split
from jaxad.flows.row_flow import RowFlow
from jaxad.flows.squeeze import Squeeze
from jaxad.flows.tails import Tails

__all__ = [
    "ActNorm",
    "AffineCoupling",
    "Conv1x1",
    "Flatten",
    "Glow",
    "RowFlow",
    "Split",
    "Squeeze",
    "Tails",
    "share_among_pixels",
]
