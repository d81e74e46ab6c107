from tests.sim.conftest import simulator

__all__ = ["simulator"]
