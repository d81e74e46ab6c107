import numpy as np
import pytest

from vqframe.tokens import pack, unpack


def test_the_first_token_takes_the_lowest_bits():
    assert pack(np.array([0b000001, 0b000011, 0b111111, 0b100000, 0b101010])) == bytes(
        [0xC1, 0xF0, 0x83, 0x2A]
    )


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 6, 7, 8, 1001])
def test_packing_matches_one_long_integer(count):
    tokens = np.random.default_rng(count).integers(0, 64, count, np.uint8)
    expected = sum(int(token) << 6 * i for i, token in enumerate(tokens)).to_bytes(
        -(-6 * count // 8), "little"
    )
    assert pack(tokens) == expected
    assert np.array_equal(unpack(expected, count), tokens)
