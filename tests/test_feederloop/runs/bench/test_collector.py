import gc
import weakref

from feederloop.runs.bench.collector import collecting_between_ticks


class Cycle:
    def __init__(self):
        self.itself = self


def test_garbage_waits_for_the_end_of_a_tick_and_none_waits_for_ever():
    try:
        with collecting_between_ticks() as collect:
            collect()
            brief, lasting = weakref.ref(Cycle()), Cycle()
            many = [Cycle() for _ in range(5000)]
            assert brief() and many
            collect()
            assert not brief()
            for _ in range(20):
                collect()
            lasting = weakref.ref(lasting)
            for _ in range(100):
                collect()
            assert not lasting()
        assert gc.isenabled()
    finally:
        gc.unfreeze()
