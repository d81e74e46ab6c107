"""cocotb benches. They run inside a simulator; `vqframe.sim.runner` starts them."""
