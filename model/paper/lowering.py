"""From a calibrated autoencoder to the integer graph: one stage for each folded layer."""

import numpy as np
import torch
from torch import Tensor

from vqframe.export.graph import TOKEN_BOUNDS, TOKEN_COUNT, Model, Program, ProgramBuilder, sample_bounds
from vqframe.export.ops import Ints
from vqframe.export.values import Value, concat, select
from vqframe.model.paper.autoencoder import Autoencoder
from vqframe.model.paper.fixed_point import Format, integer_layers
from vqframe.model.paper.network import Layer


@torch.no_grad()
def lower(network: Autoencoder) -> Model:
    codebook = _integers(network.integer_codebook())
    settings = network.settings
    return Model(
        settings.components, settings.depth, _encoder(network, codebook), _decoder(network, codebook)
    )


def _encoder(network: Autoencoder, codebook: Ints) -> Program:
    formats = network.encoder_formats
    builder = ProgramBuilder(sample_bounds(network.settings.components, network.settings.depth))
    centred = builder.tap(builder.INPUT).scale(2, -network.peak)
    latent = _chain(
        builder, centred, integer_layers(network.encoder.folded(), network.pixel_step, formats), formats
    )

    # The latent's own length is the same for every entry, so |e|^2 - 2 e.z ranks them by distance.
    entries = codebook + (1 << formats[-1].knee_bits)
    weights, lengths = -2 * np.hstack(list(entries)), np.square(entries).sum(axis=2)
    if len(codebook) == 1:
        distances = latent.matmul(weights, lengths[0])
    else:
        phase = _phase(builder, len(codebook))
        distances = _own_dimensions(phase, latent, codebook).matmul(weights) + phase.lookup(lengths)
    builder.add_stage(distances.argmin())
    return builder.build()


def _decoder(network: Autoencoder, codebook: Ints) -> Program:
    formats = network.decoder_formats
    builder = ProgramBuilder(TOKEN_BOUNDS)
    entry = builder.tap(builder.INPUT).lookup(codebook.transpose(1, 0, 2).reshape(TOKEN_COUNT, -1))
    if len(codebook) > 1:
        entry = _own_dimensions(_phase(builder, len(codebook)), entry, codebook)
    layers = integer_layers(network.decoder.folded(), network.latent_step, formats)
    builder.add_stage(_chain(builder, entry, layers, formats))
    return builder.build()


def _chain(builder: ProgramBuilder, x: Value, layers: list[Layer], formats: list[Format]) -> Value:
    """Stores `x` and each layer's result as a plane, except the last, which it returns."""
    for layer, format in zip(layers, formats, strict=True):
        plane = builder.add_stage(x)
        reach = layer.weight.shape[-1] // 2
        offsets = range(-reach, reach + 1)
        inputs = [builder.tap(plane, dy, dx) for dy in offsets for dx in offsets]
        weights = _integers(layer.weight.permute(0, 2, 3, 1).flatten(1))
        if layer.skip is not None:
            inputs.append(builder.tap(plane - 1))
            weights = np.hstack([weights, np.diag(_integers(layer.skip))])
        x = concat(inputs).matmul(weights, _integers(layer.bias)).shift(format.shift)
        x = x.clamp(format.low, format.high)
        if format.knee_bits:
            x = x.hardswish(format.knee_bits)
    return x


def _phase(builder: ProgramBuilder, phases: int) -> Value:
    return builder.column().bits(0, phases.bit_length() - 1)


def _own_dimensions(phase: Value, x: Value, codebook: Ints) -> Value:
    """`x`, with the dimensions of other phases set to zero."""
    phases, _, dimensions = codebook.shape
    return select(phase.lookup(np.repeat(np.eye(phases), dimensions, axis=1)), x, 0)


def _integers(tensor: Tensor) -> Ints:
    return tensor.cpu().numpy().astype(np.int64)
