"""The default model: a VQ-VAE conditioned on the pixels that are already decoded."""
