import numpy as np
import pytest

from vqstream.operators.kernels import signature
from vqstream.schemas.picture import Picture


def read(plane, bit_depth=8):
    return signature.read([signature.sign(Picture(plane, None, bit_depth, 0, 0))])[0]


@pytest.mark.parametrize(("bit_depth", "kind"), [(8, np.uint8), (10, np.uint16), (16, np.uint16)])
def test_the_kernel_equals_plain_means(bit_depth, kind):
    plane = np.random.default_rng(0).integers(0, 2**bit_depth, (128, 200)).astype(kind)[:, :192]
    cells = plane.reshape(16, 8, 16, 12) / 2 ** (bit_depth - 8)
    expected = cells.mean((1, 3)) / 4 + cells[:, 2:6, :, 3:9].mean((1, 3)) * 3 / 4
    assert read(plane, bit_depth) == pytest.approx(16 * expected.ravel(), abs=0.5001)


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (17, 33)])
def test_a_tiny_picture_fills_every_cell(shape):
    assert set(read(np.full(shape, 77, np.uint8))) == {16 * 77}
