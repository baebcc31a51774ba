"""The files that a streamed sweep passes between its steps."""

from numpy.testing import assert_array_equal

from psa_dist.engine.spool import Spool
from psa_dist.sweeps.serial import sweep_serially
from tests.engine.recursions import Tangle, sweep
from tests.store.test_damage import STREAMED, flip


def test_a_streamed_message_is_checked(store, monkeypatch, caplog):
    tangle, write, harmed = Tangle(), Spool.write_message, []

    def write_badly(spool, message):
        ticket = write(spool, message)
        if hasattr(ticket, "path") and not harmed:
            harmed.append(flip(store / ticket.path / "0"))
        return ticket

    monkeypatch.setattr(Spool, "write_message", write_badly)
    assert_array_equal(sweep(tangle, 11, store=store, **STREAMED)[0], sweep_serially(tangle, 11))
    assert "is damaged" in caplog.text
