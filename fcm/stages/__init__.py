"""The pipeline's tools. Each has a forward step, an inverse step and its own side information."""
