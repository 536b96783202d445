"""Published network weights, from the Hugging Face hub or from a file."""

import hashlib
import re
from pathlib import Path

import jax
import numpy as np
from flax.errors import FlaxError

from jaxad.core.errors import InputError
from jaxad.nets.resnet import WEIGHTS, from_torch, stages_of

_LONGEST_CAUSE = 300  # characters; the hub's errors run to pages


def load_backbone(source: str = WEIGHTS) -> dict[str, dict]:
    """Loads a ResNet-18's variables, as the `fit` of a pretrained detector takes them."""
    weights = load_weights(source)
    try:
        backbone = from_torch(weights)
        jax.eval_shape(stages_of, backbone, np.zeros((1, 32, 32), np.float32))
    except (KeyError, ValueError, FlaxError) as error:
        raise InputError(
            f"{source}: these are not the weights of a ResNet-18, under the names that PyTorch "
            "gives them"
        ) from error
    return backbone


def load_weights(source: str = WEIGHTS) -> dict[str, np.ndarray]:
    """Loads the arrays of a `.safetensors` file, or of a hub repository's, which is cached."""
    try:
        import huggingface_hub
        import safetensors.numpy
    except ImportError as error:
        raise InputError('pretrained weights need an extra: pip install ".[pretrained]"') from error
    try:
        path = Path(source).expanduser()
        if not path.is_file():
            path = Path(huggingface_hub.hf_hub_download(source, "model.safetensors"))
            _check_download(path)
        return safetensors.numpy.load_file(path)
    except Exception as error:  # the hub's client and safetensors raise many kinds
        cause = str(error)[:_LONGEST_CAUSE]
        raise InputError(f"{source}: the weights cannot be loaded ({cause})") from error


def _check_download(path: Path) -> None:
    """The hub's client links a large file to a blob that is named by the hub's SHA-256 for it.

    After a Xet download that blob is a link too, to a file that is named by another kind of hash.
    """
    checksum = path.readlink().name if path.is_symlink() else ""
    if re.fullmatch("[0-9a-f]{64}", checksum):
        with path.open("rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() != checksum:
                raise ValueError(f"they do not match the hub's checksum; delete {path.resolve()}")
