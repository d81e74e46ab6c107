"""The published convolutional VQ-VAE: its network, its training and its integer form."""
