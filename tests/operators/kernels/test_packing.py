import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vqstream.operators.kernels.packing import pack, unpack


@given(st.integers(1, 31), st.lists(st.integers(0, 2**31 - 1), min_size=1, max_size=40))
def test_packing_equals_a_string_of_bits(bits, values):
    values = [value % 2**bits for value in values]
    text = "".join(f"{value:0{bits}b}" for value in values)
    text += "0" * (-len(text) % 8)
    packed = pack(np.array(values), bits)
    assert packed == int(text, 2).to_bytes(len(text) // 8)
    assert unpack([packed, packed], len(values), bits).tolist() == [values, values]
