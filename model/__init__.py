"""PyTorch architectures, their training, and their lowering to the integer graph."""
