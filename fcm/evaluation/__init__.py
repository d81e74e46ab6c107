"""Rate against task score: measuring operating points, comparing curves, and plotting them."""
