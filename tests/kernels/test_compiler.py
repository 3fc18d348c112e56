"""What the compiler's set-up adds to Numba."""

import numpy as np

from mcsim_kernels.compiler import jit
from mcsim_kernels.compiler.intrinsics import select

NODE = np.dtype([("peak", float), ("level", np.int64), ("row", float, 3)])
NETWORK = np.dtype([("deadline", float), ("nodes", NODE, 3), ("grid", NODE, (2, 2))])


@jit.stage
def _touch_nodes(network):
    for n in range(3):
        node = network.nodes[n]
        node.row[n] = network.nodes[n].peak + network.grid[1, 0].peak
        node.level = select(node.peak > 1.5, -7, node.level)
    network.nodes[0].peak = select(network.deadline > 0, 9, 0.5)


def _touch(networks):
    _touch_nodes(networks[0])


def test_records_in_a_record_are_read_and_written_in_place():
    networks = np.zeros(1, NETWORK)
    nodes = networks["nodes"][0]
    nodes["peak"], nodes["level"] = [1, 2, 3], 2**62 + 1
    networks["grid"]["peak"] = [[10, 20], [30, 40]]
    jit._jit(_touch, **jit._OPTIONS)(networks)
    assert nodes["row"].tolist() == np.diag([31, 32, 33]).tolist()
    assert nodes["level"].tolist() == [2**62 + 1, -7, -7]
    assert nodes["peak"].tolist() == [0.5, 2, 3]
