import time

from edge_agent._gateway.running.pacing import CommitPacer
from edge_agent._gateway.running.silence import Silence


def commits(arrivals_s, window):
    """Plays a broker that holds messages back beyond its window. Returns when each commit came."""
    pacer, queue, unacked, times_s = CommitPacer(), sorted(arrivals_s), 0, []
    for now_s in (tick / 100 for tick in range(round(queue[-1] * 100) + 1000)):
        while queue and queue[0] <= now_s and unacked < window:
            unacked += 1
            queue.pop(0)
        if unacked and pacer.due_in_s(now_s, unacked, False) == 0:
            pacer.committed()
            unacked = 0
            times_s.append(now_s)
    assert not queue
    return times_s


def test_a_trickle_is_written_about_once_a_second():
    assert len(commits([tick / 20 for tick in range(2000)], window=1000)) < 110


def test_a_broker_that_waits_for_acks_is_held_up_only_once():
    for window in (1, 5, 20):
        assert commits([0] * 200, window)[-1] < 1.1 + 200 / window * 0.01


def test_live_meters_get_their_interval_and_a_recording_does_not():
    assert Silence(0, time.time()).patience_s(600, 900) == 660
    assert Silence(0, time.time() - 1e7).patience_s(600, 900) == 10


def test_patience_grows_with_the_pauses_within_a_frame():
    silence = Silence(0, 1000.0)
    silence.heard(200, 1000.0, 900)
    silence.heard(1000, 1900.0, 900)  # the pause before the next frame says nothing
    assert silence.patience_s(0, 900) == 400
