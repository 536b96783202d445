"""jaxad's networks in PyTorch, trained as its users would: a loop, with fused Adam.

They run on PyTorch's default device, to which `as_tensor` copies the data.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
import workloads as work
from torch import nn
from torch.nn import functional
from workloads import Timed

torch.manual_seed(0)


def _step(optimizer: Any, loss: Any) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()


def _trained_autoencoder(
    rows: torch.Tensor, hidden: Sequence[int], batches: Iterable[torch.Tensor]
) -> nn.Module:
    """`batches` are positions among the rows."""
    widths = [rows.shape[1], *hidden, rows.shape[1]]
    layers = [nn.Linear(*sizes) for sizes in itertools.pairwise(widths)]
    for layer in layers:
        nn.init.xavier_uniform_(layer.weight)
        nn.init.zeros_(layer.bias)
    network = nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU(True))][:-1])
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    for chosen in batches:
        x = rows[chosen]
        _step(optimizer, functional.mse_loss(network(x), x))
    return network


def clip_residuals(vectors: np.ndarray, is_seen: np.ndarray, epochs: int) -> np.ndarray:
    """Each clip's mean absolute error, under the paper's autoencoder of the clips that are seen."""
    hidden, *_, batch = work.MIMII
    rows = torch.as_tensor(vectors[is_seen]).flatten(0, 1)
    mean = rows.mean(0)
    deviation = rows.sub_(mean).square().mean(0).sqrt()
    batches = (chosen for _ in range(epochs) for chosen in torch.randperm(len(rows)).split(batch))
    network = _trained_autoencoder(rows.div_(deviation), hidden, batches)
    with torch.inference_mode():
        scaled = ((clips - mean).div_(deviation) for clips in torch.as_tensor(vectors).split(7))
        return torch.cat([network(x).sub_(x).abs_().mean((1, 2)) for x in scaled]).numpy(force=True)


def autoencoders(
    table: np.ndarray, hidden: Sequence[int], members: int, seen_by: int, steps: int, batch: int
) -> Timed:
    rows = torch.as_tensor(table)

    def residual(mask: np.ndarray) -> float:
        subset = rows[mask]
        network = _trained_autoencoder(subset, hidden, torch.randint(len(subset), (steps, batch)))
        with torch.inference_mode():
            return float(
                torch.cat([((network(x) - x) ** 2).mean(1) for x in rows.split(2048)]).mean()
            )

    return lambda: float(
        np.mean([residual(mask) for mask in work.trained_on(len(rows), members, seen_by)])
    )


class _Forecaster(nn.Module):
    def __init__(self) -> None:
        super().__init__()

        def activated(channels: int) -> list[Any]:
            return [nn.BatchNorm2d(channels, 1e-4, affine=False), nn.LeakyReLU(0.01, True)]

        down = []
        up = [nn.Linear(128, 128, bias=False), nn.Unflatten(1, (32, 2, 2))]
        for inputs, outputs in itertools.pairwise([1, 32, 64, 128, 128]):
            down += [
                nn.Conv2d(inputs, outputs, 5, 2, 2, bias=False),
                *activated(outputs),
                nn.MaxPool2d(2),
            ]
        for (inputs, outputs), growth in zip(
            itertools.pairwise([32, 64, 64, 32, 1]), [2, 4, 4, 4], strict=True
        ):
            up += [
                *activated(inputs),
                nn.Upsample(scale_factor=growth),
                nn.Conv2d(inputs, outputs, 5, 1, 2, bias=False),
            ]
        last = [
            nn.Flatten(),
            nn.Linear(128, 128, bias=False),
            nn.BatchNorm1d(128, 1e-4, affine=False),
        ]
        self.encoder = nn.Sequential(*down, *last)
        self.decoder = nn.Sequential(*up, nn.Sigmoid())
        self.lstm = nn.LSTM(144, 128, 4, batch_first=True)
        self.projection = nn.Linear(144, 128)

    def forward(self, contexts: Any, times: Any) -> Any:
        """Encodes each target's own K frames, as the paper does."""
        frames = contexts.flatten(0, 1)[:, None].contiguous(memory_format=torch.channels_last)
        codes = self.encoder(frames).unflatten(0, contexts.shape[:2])
        summary = self.lstm(torch.cat([codes, times[:, :-1]], -1))[0][:, -1]
        return self.decoder(self.projection(torch.cat([summary, times[:, -1]], -1)))[:, 0]


def forecasting(trains: bool) -> Timed:
    frames = torch.as_tensor(work.pictures(work.FRAMES, work.SIDE))
    network = _Forecaster()
    network = network.to(memory_format=torch.channels_last)
    optimizer = torch.optim.Adam(network.parameters(), weight_decay=1e-5, fused=True)
    angles = torch.arange(work.FRAMES)[:, None] * 1000 ** -(torch.arange(8) / 8)
    times = torch.cat([angles.sin(), angles.cos()], -1)

    def errors(targets: Any) -> Any:
        window = (targets[:, None] + torch.arange(-work.CONTEXT, 1)).clamp(0)
        return ((network(frames[window[:, :-1]], times[window]) - frames[targets]) ** 2).mean(
            (1, 2)
        )

    def epoch() -> Callable[[], float]:
        network.train()
        for targets in torch.randperm(work.FRAMES).split(8):
            _step(optimizer, errors(targets).mean())
        return scoring

    def scoring() -> float:
        network.eval()
        with torch.inference_mode():  # two at a time keeps the activations in the cache
            return float(torch.cat([errors(t) for t in torch.arange(work.FRAMES).split(2)]).mean())

    return epoch if trains else scoring


def _zeroed(inputs: int, outputs: int) -> Any:
    layer = nn.Conv2d(inputs, outputs, 3, padding=1)
    for weights in layer.parameters():
        nn.init.zeros_(weights)
    return layer


class _FlowStep(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.actnorm = nn.Parameter(torch.zeros(2, channels, 1, 1))
        self.factors = nn.Parameter(torch.zeros(channels, channels))
        first = nn.Conv2d(channels // 2 + 1, 512, 3, padding=1)
        self.network = nn.Sequential(
            first, nn.ReLU(True), nn.Conv2d(512, 512, 1), nn.ReLU(True), _zeroed(512, channels)
        )

    def forward(self, x: Any, context: Any) -> tuple[Any, Any]:
        (shift, log_scale), diagonal = self.actnorm, self.factors.diagonal()
        matrix = (self.factors.tril(-1) + torch.eye(len(diagonal))) @ (
            self.factors.triu(1) + diagonal.exp().diag()
        )
        kept, moved = functional.conv2d(
            (x - shift) * (-log_scale).exp(), matrix[..., None, None]
        ).chunk(2, 1)
        offset, raw = self.network(torch.cat([kept, context], 1)).chunk(2, 1)
        gain = functional.logsigmoid(raw + 2)
        log_det = gain.sum() + x[:, 0].numel() * (diagonal.sum() - log_scale.sum())
        return torch.cat([kept, (moved + offset) * gain.exp()], 1), log_det


def glow_steps() -> Timed:
    sizes = [4, 8, 16, 32, 64]
    levels = nn.ModuleList(nn.ModuleList(_FlowStep(size) for _ in range(3)) for size in sizes)
    priors = nn.ModuleList(_zeroed(size // 2, size) for size in sizes[:-1])
    top = nn.ParameterList([torch.zeros(2, 64, 1, 1)])
    network = nn.ModuleList([levels, priors, top]).to(memory_format=torch.channels_last)
    optimizer = torch.optim.Adam(network.parameters(), 1e-4, fused=True)
    pictures = torch.as_tensor(work.pictures(work.GLOW_BATCH, 64))[:, None]
    context = torch.ones(work.GLOW_BATCH, 1, 16, 16)

    def loss() -> Any:
        x, total = pictures, 0.0
        for steps, prior in zip(levels, [*priors, None], strict=True):
            x = functional.pixel_unshuffle(x, 2).contiguous(memory_format=torch.channels_last)
            level_context = functional.interpolate(context, x.shape[2:], mode="bilinear")
            for step in steps:
                x, log_det = step(x, level_context)
                total = total - log_det
            x, left = (x, x) if prior is None else x.chunk(2, 1)
            mean, log_deviation = top[0] if prior is None else prior(x).chunk(2, 1)
            total = (
                total + (((left - mean) * (-log_deviation).exp()) ** 2 / 2 + log_deviation).sum()
            )
        return total / pictures.numel()

    def run() -> Callable[[], float]:
        for _ in range(work.GLOW_STEPS):
            _step(optimizer, loss())
        return lambda: loss().item() + np.log(2 * np.pi) / 2

    return run
