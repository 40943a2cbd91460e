import os
import subprocess
import sys
import threading

import pytest

from torchsar.kernels.jit import Threads, kernel


def test_a_kernel_works_where_nothing_can_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # Numba finds no folder for a function without a file
    assert kernel(namespace["double"])(21) == 42


def test_threads_work_at_once_and_do_each_item_once():
    together, done = threading.Barrier(3, timeout=60), []
    with Threads(3) as threads:
        threads.each(lambda _: together.wait(), range(3))
        threads.each(done.append, range(1000))
    assert sorted(done) == list(range(1000))


def test_an_error_reaches_the_caller_and_stops_the_rest():
    started = []

    def task(item):
        started.append(item)
        if item == 1:
            raise KeyError(item)
        threads.stopping.wait(60)

    with pytest.raises(KeyError), Threads(2) as threads:
        threads.each(task, range(100))
    assert sorted(started) == [0, 1]


def test_a_cached_kernel_loads_without_the_compiler(tmp_path):
    (tmp_path / "own.py").write_text(
        "import sys, numpy\n"
        "from torchsar.kernels.jit import kernel\n"
        "@kernel\n"
        "def total(n):\n"
        "    return numpy.ones(n)[0] * 2 * n\n"
        "print(total(5), 'numba.np.linalg' in sys.modules)\n"
    )
    runs = [subprocess.check_output([sys.executable, "own.py"], cwd=tmp_path, text=True).split() for _ in range(2)]
    assert runs == [["10.0", "True"], ["10.0", "False"]]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")
def test_pytorch_s_threads_are_sent_to_rest_but_never_waited_for_after_a_fork():
    program = """
import os, signal, time, torch
from torchsar.kernels.jit import stop_spinning
torch.set_num_threads(2)
large = torch.ones(2**20)
if not os.fork():
    signal.alarm(10)
    stop_spinning(torch.ones(8))
    torch.set_num_threads(1)
    stop_spinning(large + 1)
    os._exit(0)
assert os.wait()[1] == 0
stop_spinning(large + 1)
start = time.process_time()
time.sleep(0.3)
assert time.process_time() - start < 0.1 and (large + 1).sum() == 2**21
"""
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | {"OMP_WAIT_POLICY": "active"})
