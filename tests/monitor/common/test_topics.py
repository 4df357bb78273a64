"""These tests check which subscriptions cover a set of topics."""

from strainwatch.monitor.common.topics import subscriptions


def test_many_topics_merge_into_few_subscriptions():
    assert subscriptions(["b", "a/x", "b"]) == ["a/x", "b"]
    rigs = [f"rig{r}/strain/{g}" for r in range(2) for g in range(20)]
    assert subscriptions([*rigs, "solo"]) == ["rig0/strain/+", "rig1/strain/+", "solo"]
    assert subscriptions(f"truck{i}/strain" for i in range(99)) == ["+/strain"]


def test_subscriptions_never_overlap():
    assert subscriptions(["a/+/x", "a/1/x", "a/1/+", "b/1/x"]) == ["a/+/+", "b/1/x"]
