"""Ctrl-C at any moment loses no checkpoint, and leaves the store free for the same process."""

import itertools
import os
import re
import signal
import threading

import pytest
from numpy.testing import assert_array_equal

from psa_dist.runtime.signals import exit_on_sigterm, uninterrupted
from psa_dist.runtime.store.files import LocalFiles
from psa_dist.series.sweeps.serial import sweep_serially
from tests.series.engine.recursions import Tangle, shortest_queue, sweep

ORDER = 1
TANGLE = Tangle(seed=147, count=3)  # all shards are there from the start, so it can be streamed
STREAMED = {"workers": 1, "max_memory": 1}


class Interrupter:
    """Presses Ctrl-C at the chosen one of the moments before and after each change to a store."""

    def __init__(self, monkeypatch, moment):
        self.moments_left, self.newest = moment, None
        for name in ("write", "create", "remove"):
            monkeypatch.setattr(LocalFiles, name, self._watched(name, getattr(LocalFiles, name)))
        monkeypatch.setattr(LocalFiles, "_sync", lambda *_: None)  # only for speed

    def _watched(self, name, change):
        def watched(files, path, *arguments, **options):
            self._pass_a_moment()
            change(files, path, *arguments, **options)
            if name == "write" and (marker := re.search(r"lattice/(\d+)/zarr.json", path)):
                self.newest = int(marker[1])
            self._pass_a_moment()

        return watched

    def _pass_a_moment(self):
        if threading.current_thread() is threading.main_thread():
            self.moments_left -= 1
            if self.moments_left == 0:
                signal.raise_signal(signal.SIGINT)


def interrupted_sweeps(monkeypatch, options):
    """For each moment, its options and the last checkpoint that was written whole."""
    for moment in itertools.count(1):
        with monkeypatch.context() as patch:
            interrupter = Interrupter(patch, moment)
            try:
                sweep(TANGLE, ORDER, **options(moment))
            except KeyboardInterrupt:
                yield options(moment), interrupter.newest
            else:
                assert interrupter.moments_left > 0, "the interrupt was lost"
                assert moment > 20
                return


@pytest.mark.parametrize("limits", [{}, STREAMED], ids=["held", "streamed"])
def test_a_store_resumes_from_its_newest_checkpoint(tmp_path, monkeypatch, limits):
    usual = {"checkpoint_every": 0, **limits}
    expected = sweep_serially(TANGLE, ORDER + 1)
    sweeps = interrupted_sweeps(monkeypatch, lambda n: {**usual, "store": tmp_path / str(n)})
    for options, newest in sweeps:
        assert not list(options["store"].glob("writers/*"))
        sums, statistics = sweep(TANGLE, ORDER + 1, store=options["store"])
        assert_array_equal(sums, expected)
        assert statistics.resumed_from == newest


def test_a_temporary_store_goes(temporary, monkeypatch):
    for _ in interrupted_sweeps(monkeypatch, lambda _: STREAMED):
        assert not list(temporary.iterdir())


def test_only_the_first_signal_is_held_back():
    reached = []

    def press_twice():
        with uninterrupted():
            for press in (1, 2):
                signal.raise_signal(signal.SIGINT)
                reached.append(press)

    with pytest.raises(KeyboardInterrupt):
        press_twice()
    assert reached == [1]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_sigterm_is_held_back_too():
    reached = []

    def terminate():
        with exit_on_sigterm(), uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            reached.append("end")

    with pytest.raises(SystemExit, match="143"):
        terminate()
    assert reached == ["end"]


@pytest.mark.parametrize("interrupt", [KeyboardInterrupt, SystemExit])
def test_an_interrupt_is_not_lost_in_a_failed_checkpoint(store, monkeypatch, interrupt):
    def save(*arguments):
        monkeypatch.undo()
        try:
            raise interrupt
        finally:
            os.close(-1)

    monkeypatch.setattr("psa_dist.series.engine.run.Run.commit", save)
    with pytest.raises(interrupt):
        sweep(shortest_queue(), 20, store=store, checkpoint_every=0)
