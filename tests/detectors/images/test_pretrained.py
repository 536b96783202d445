import hashlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from scipy.spatial import distance

from jaxad import InputError
from jaxad.data.datasets.pretrained import load_backbone, load_weights
from jaxad.detectors.images.padim import fit_padim, padim_map
from jaxad.detectors.images.patchcore import coreset, patchcore_map
from jaxad.nets.resnet import ResNet18Features, from_torch
from tests.backbone import write_backbone

IN_PYTORCH = """
import sys, numpy as np, torch, torch.nn.functional as F
w = {name: torch.from_numpy(array) for name, array in np.load(sys.argv[1]).items()}
def layer(x, conv, norm, stride):
    x = F.conv2d(x, w[conv + ".weight"], None, stride, w[conv + ".weight"].shape[-1] // 2)
    parts = "running_mean", "running_var", "weight", "bias"
    return F.batch_norm(x, *(w[f"{norm}.{part}"] for part in parts))
mean, deviation = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
x, stages = layer((w["frames"][:, None] - mean) / deviation, "conv1", "bn1", 2).relu(), []
x = F.max_pool2d(x, 3, 2, 1)
for name in [f"layer{stage}.{block}." for stage in (1, 2, 3) for block in (0, 1)]:
    shrinks = name + "downsample.0.weight" in w
    y = layer(x, name + "conv1", name + "bn1", 1 + shrinks).relu()
    x = layer(x, name + "downsample.0", name + "downsample.1", 2) if shrinks else x
    x = (x + layer(y, name + "conv2", name + "bn2", 1)).relu()
    stages.append(x.permute(0, 2, 3, 1).numpy())
np.savez(sys.argv[2], *stages[1::2])
"""


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs the benchmarks extra")
def test_the_features_equal_pytorchs(tmp_path, rng):
    try:
        weights, frames = load_weights(), rng.uniform(size=(2, 45, 70)).astype(np.float32)
    except InputError as error:
        pytest.skip(str(error))
    np.savez(tmp_path / "in.npz", frames=frames, **weights)
    subprocess.run(
        [sys.executable, "-c", IN_PYTORCH, tmp_path / "in.npz", tmp_path / "out.npz"], check=True
    )
    ours = ResNet18Features().apply(from_torch(weights), frames)
    for own, theirs in zip(ours, np.load(tmp_path / "out.npz").values(), strict=True):
        np.testing.assert_allclose(own, theirs, atol=1e-3)


def test_padim_and_patchcore_measure_the_distances_of_their_papers(rng, key):
    seen, new = rng.normal(size=(2, 30, 2, 3, 4)).astype(np.float32)
    inverse = np.linalg.inv(np.cov(seen[:, 1, 2].T) + 0.01 * np.eye(4))
    expected = distance.mahalanobis(new[0, 1, 2], seen[:, 1, 2].mean(0), inverse)
    assert padim_map(fit_padim(seen), new)[0, 1, 2] == pytest.approx(expected, rel=1e-4)
    seen[7, 0, 0] = 50
    bank = coreset(key, seen, 10)
    assert np.max(bank) == 50  # a coreset keeps what is rare
    nearest = distance.cdist(new.reshape(-1, 4), bank).min(1)
    np.testing.assert_allclose(patchcore_map(bank, new).ravel(), nearest, atol=1e-3)


@pytest.mark.parametrize("by_xet", [False, True])
def test_a_download_is_refused_only_if_it_does_not_match_its_checksum(
    tmp_path, monkeypatch, by_xet
):
    file = Path(write_backbone(tmp_path))
    content = file.read_bytes()
    blob = file.rename(tmp_path / hashlib.sha256(content).hexdigest())
    file.symlink_to(blob)  # as the hub's client lays out its cache
    if by_xet:
        shared = blob.rename(tmp_path / ("0123abcd" * 8))
        blob.symlink_to(shared)
        blob = shared
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda *_: str(file))
    assert load_weights("someone/resnet")["conv1.weight"].shape == (4, 3, 7, 7)
    blob.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    assert safetensors.numpy.load_file(blob)  # so only the checksum can tell
    with pytest.raises(InputError, match=f"do not match the hub's checksum; delete .*{blob.name}"):
        load_weights("someone/resnet")


@pytest.mark.parametrize("missing", ["layer3", "layer2.1.conv2", "bn1.running_var"])
def test_the_weights_of_another_network_are_refused(tmp_path, missing):
    file = write_backbone(tmp_path)
    kept = {name: array for name, array in load_weights(file).items() if missing not in name}
    safetensors.numpy.save_file(kept, other := tmp_path / "other.safetensors")
    with pytest.raises(InputError, match="not the weights of a ResNet-18"):
        load_backbone(str(other))
