"""Published network weights, from the Hugging Face hub or from a file."""

import hashlib
import re
from pathlib import Path

import numpy as np

from jaxad.core.errors import InputError

_RESNET_18 = "timm/resnet18.a1_in1k"


def load_weights(source: str = _RESNET_18) -> dict[str, np.ndarray]:
    """The arrays of a `.safetensors` file, or of a hub repository's, which is cached."""
    try:
        import huggingface_hub
        import safetensors.numpy
    except ImportError as error:
        raise InputError('pretrained weights need an extra: pip install ".[pretrained]"') from error
    try:
        path = Path(source).expanduser()
        if not path.is_file():
            path = Path(huggingface_hub.hf_hub_download(source, "model.safetensors"))
            _check_download(path.resolve())
        return safetensors.numpy.load_file(path)
    except Exception as error:  # the hub's client and safetensors raise many kinds
        raise InputError(f"{source}: the weights cannot be loaded ({str(error)[:300]})") from error


def _check_download(blob: Path) -> None:
    """The hub's client keeps a large file under the SHA-256 that the hub gives for it."""
    if re.fullmatch("[0-9a-f]{64}", blob.name):
        with blob.open("rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() != blob.name:
                raise ValueError(f"they do not match the hub's checksum; delete {blob}")
