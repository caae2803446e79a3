import math

from prometheus_client.parser import text_string_to_metric_families

from connectors.metrics import Gauges, Sample


def parsed(gauges):
    families = text_string_to_metric_families(gauges.render().decode())
    return {(x.name, x.labels["asset"]): x.value for family in families for x in family.samples}


def test_prometheus_reads_back_any_label_and_the_latest_value():
    gauges, name = Gauges({"life": "Life.", "wear": "Wear."}, 10), 'Ü "a"\\\n} 1'
    gauges.replace(name, [Sample("life", {"asset": name}, 1), Sample("wear", {"asset": name}, 2)])
    gauges.replace(name, [Sample("life", {"asset": name}, math.inf)])
    assert parsed(gauges) == {("life", name): math.inf}


def test_series_are_capped_and_those_within_the_cap_stay_current():
    gauges = Gauges({"life": "Life."}, 2)
    for value, name in enumerate("abcda"):
        gauges.replace(name, [Sample("life", {"asset": name}, value)])
    assert parsed(gauges) == {("life", "a"): 4, ("life", "b"): 1}
    assert gauges.left_out == {"c", "d"}
