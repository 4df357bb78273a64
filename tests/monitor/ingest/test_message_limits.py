"""These tests check that no message can take more time or memory than the limits allow."""

import json

import pytest

from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.ingest import limits
from strainwatch.monitor.ingest.formats.detect import decode
from strainwatch.monitor.ingest.formats.series import MalformedError
from strainwatch.monitor.ingest.router import Router
from strainwatch.monitor.mqtt.session import MqttMessage
from support import large_messages
from support.capped import run_capped
from support.large_messages import (
    ACCEPTED,
    NODE,
    REFUSED,
    named_metrics,
    native_header,
    outcome,
    router_of,
)
from support.protobuf import DOUBLE, compressed, metric, payload


@pytest.fixture(scope="module")
def refusals():
    return run_capped(large_messages.refusals, megabytes=600, seconds=60)


@pytest.mark.parametrize("name", REFUSED)
def test_a_message_beyond_a_limit_is_refused_under_a_cap(refusals, name):
    assert REFUSED[name][2] in refusals[name]


IN_ONE_PROCESS = ["native", "deep keys", "digits", "escapes"]
OTHERS = [[name] for name in ACCEPTED if name not in IN_ONE_PROCESS]


@pytest.mark.slow
@pytest.mark.parametrize("wanted", [IN_ONE_PROCESS, *OTHERS], ids=", ".join)
def test_costly_messages_within_the_limits_are_read_under_a_cap(wanted):
    found = run_capped(large_messages.acceptances, *wanted, megabytes=600, seconds=30)
    assert found == {name: ACCEPTED[name][2] for name in wanted}


@pytest.mark.slow
def test_the_channels_of_one_topic_share_the_work_on_a_message():
    *samples, cause = run_capped(large_messages.shared_by_many_channels, megabytes=600, seconds=30)
    assert samples == [2000, 2000]
    assert "limit of 1,024 characters" in cause


def test_a_message_may_reach_the_limits():
    assert outcome(b"1".ljust(limits.MAX_MESSAGE_BYTES), {}) == 1
    assert outcome(b'{"v":' * 32 + b"1" + b"}" * 32, {}) == 1
    assert "nested more than 32" in outcome(b'{"v":' * 33 + b"1" + b"}" * 33, {})
    assert outcome(b'{"%s":{"v":1}}' % (b"k" * 1022), {}) == 1
    assert "1,024 characters" in outcome(b'{"%s":{"v":1}}' % (b"k" * 1023), {})
    assert outcome(compressed(large_messages.array_metric(32_768)), NODE) == 32_768


@pytest.mark.parametrize("word", ["ınf", "İNF", "infınity"])
def test_a_letter_that_only_folds_to_i_makes_no_number(word):
    (series,) = decode(json.dumps({"v": word}).encode()).series
    assert not series.numeric


def csijson(fields, values, number=1):
    head = {"fields": [{"name": name} for name in fields]}
    return json.dumps({"head": head, "data": [{"no": number, "vals": values}]}).encode()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (csijson("vv", [1, 2]), "two of its CSIJSON fields have one name"),
        (csijson("v", "7"), "expected CSIJSON"),
        (csijson([["v"]], [1]), "should be text or a number"),
        (b'{"name": "m", "tags": {"a": {}}, "fields": {"v": 1}}', "should be text or a number"),
        (('["\u2200",' + "[" * 5000 + "\u0100").encode("utf-16-le"), "not JSON"),
    ],
    ids=range(5),
)
def test_an_odd_message_has_a_cause(data, cause):
    with pytest.raises(MalformedError, match=cause):
        decode(data)


def test_an_absurd_record_number_shows_no_gap():
    messages = [MqttMessage("t", csijson("v", [1], number)) for number in (1, 2**53 - 1, 5, 8)]
    assert router_of({}).route(messages)["c0"].missing == 2


def test_a_block_does_not_keep_the_other_gauges_in_memory():
    (block,) = (
        router_of({"field": 2})
        .route([MqttMessage("t", native_header(50) + bytes(400))])["c0"]
        .blocks
    )
    assert block.values.base.size == len(block) == 4


def test_a_fault_in_making_a_channel_ends_nothing(caplog):
    def fail(topic):
        raise RuntimeError("no room")

    assert Router(Config(), fail).route([MqttMessage("t", b"1")]) == {}
    assert "no channel is made for the topic 't'" in caplog.text


TEMPLATE = {"name": "", "topic": "spBv1.0/plant/NDATA/+", "field": "v"}
BORN, ALIASED = metric("v", 1.0, DOUBLE, alias=7), metric(None, 2.0, alias=7)


def send(router, kind, data, node="edge"):
    """Returns the channel's number of blocks, and of malformed messages."""
    arrivals = router.route([MqttMessage(f"spBv1.0/plant/{kind}/{node}", data)]).get("c0")
    return arrivals and (len(arrivals.blocks), arrivals.malformed)


def test_nodes_that_no_channel_reads_are_forgotten_first(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES_BYTES", 50_000)
    router = router_of(NODE, TEMPLATE)
    for node in ("edge", *range(100)):
        send(router, "NBIRTH", BORN, node)
    assert send(router, "NDATA", ALIASED) == (1, 0)
    for node in (99, 0):
        send(router, "NDATA", ALIASED, node)
    assert [topic for topic, _ in router.take_requests()] == ["spBv1.0/plant/NCMD/0"]
    assert router.take_requests() == []


def test_a_node_may_be_born_again_and_again_but_not_grow_without_end(monkeypatch, caplog):
    monkeypatch.setattr(limits, "MAX_NODE_BYTES", 2**20)
    router = router_of(NODE)
    assert [send(router, "NBIRTH", BORN + named_metrics(1000))[1] for _ in range(6)] == [0] * 6
    unborn = (payload(*(metric(f"{i}/{k}", 1.0) for k in range(1000))) for i in range(6))
    assert sum(send(router, "NDATA", data)[1] for data in unborn) == 1
    assert "beyond the limit of 1 MiB in memory" in caplog.text


def test_only_sparkplugs_own_kinds_of_message_are_read():
    assert send(router_of(NODE), "XDATA", BORN) == (0, 0)
    assert send(router_of(NODE), "NDATA", BORN) == (1, 0)


@pytest.mark.parametrize("node", ["#", "a+", "a\0", "\ud800", "x" * 2000], ids=range(5))
def test_no_rebirth_is_requested_on_a_topic_that_cannot_be_published(node):
    router = router_of(TEMPLATE)
    send(router, "NDATA", ALIASED, node)
    assert router.take_requests() == []
    send(router, "NDATA", ALIASED, "edge")
    assert [topic for topic, _ in router.take_requests()] == ["spBv1.0/plant/NCMD/edge"]
