"""Training in several processes under torchrun. With one process, each of these does nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
import torch.distributed as dist
from torch import Tensor, nn


def rank() -> int:
    return dist.get_rank() if _joined() else 0


def world_size() -> int:
    return dist.get_world_size() if _joined() else 1


@contextmanager
def process_group(device: torch.device) -> Iterator[None]:
    """Joins the other processes that torchrun started, unless the caller has already."""
    if _joined() or int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield
        return
    dist.init_process_group("cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo")
    try:
        yield
    finally:
        dist.destroy_process_group()


def parallel(module: nn.Module) -> nn.Module:
    """`module`, with gradients averaged across processes. Every parameter must get one in every pass."""
    return nn.parallel.DistributedDataParallel(module) if _joined() else module


def total(tensor: Tensor) -> Tensor:
    """The sum of every process's `tensor`."""
    if _joined():
        tensor = tensor.detach().clone(memory_format=torch.contiguous_format)
        dist.all_reduce(tensor)
    return tensor


def mean(tensor: Tensor) -> Tensor:
    return total(tensor) / world_size()


def from_first(tensor: Tensor) -> Tensor:
    """The first process's `tensor`."""
    if _joined():
        tensor = tensor.detach().clone(memory_format=torch.contiguous_format)
        dist.broadcast(tensor, 0)
    return tensor


def _joined() -> bool:
    return dist.is_available() and dist.is_initialized()
