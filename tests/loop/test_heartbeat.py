from trimtab.loop.handshake import PlantHeartbeat


def test_one_beat_is_not_enough_to_write_on_since_a_stop_would_go_unseen_for_long():
    heart = PlantHeartbeat(timeout=None, speed=1.0)
    heard = [
        heart.stopped(time, value) or heart.heard(0) for time, value in enumerate([7, 8, 8, 9])
    ]
    assert heard == [False, False, False, True]


def test_with_a_stated_time_out_one_beat_will_do():
    heart = PlantHeartbeat(timeout=3.0, speed=1.0)
    assert not heart.stopped(0, 7) | heart.stopped(1, 8)
    assert heart.heard(1)
    assert not heart.heard(2)
