from types import SimpleNamespace

from gr_afdm.mac.station import LinkEnd


def test_goodput_is_that_of_the_last_two_seconds():
    totals = {"confirmed_bytes": 0, "delivered_bytes": 0}
    end = LinkEnd(SimpleNamespace(counters=totals.copy, connected=lambda now: True), None)
    rates = {}
    for step in range(21):
        counters = end.counters(now := step / 2)
        rates[now] = counters["tx_goodput_bps"], counters["rx_goodput_bps"]
        totals["confirmed_bytes"] += 500 if now < 5 else 0
        totals["delivered_bytes"] += 50
    assert rates[0] == (0, 0) and rates[1] == rates[5] == (8000, 800)
    assert 0 < rates[6][0] < 8000 and rates[8] == (0, 800)
