"""The shipped rules and dashboard, on a real Prometheus that scrapes the demo."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import yaml

from tests.support.brokers import free_port, wait_for
from tests.support.programs import in_background, installed, output_of


def test_each_alert_fires_when_it_should_and_not_otherwise(deploy):
    cases = Path(__file__).with_name("rules_cases.yml")
    assert "SUCCESS" in output_of("promtool", "test", "rules", cases)
    tried = set(re.findall(r'alertname="(\w+)"', cases.read_text()))
    assert tried == set(re.findall(r"alert: (\w+)", (deploy / "prometheus/rules.yml").read_text()))


def test_prometheus_answers_every_query_of_the_dashboard_and_rules(deploy, secrets, tmp_path):
    program, token = installed("prometheus"), (secrets / "http-token").read_text()
    daemon, server, mqtt = (f"127.0.0.1:{free_port()}" for _ in range(3))
    config = tmp_path / "prometheus.yml"
    config.write_text(local_config(deploy, secrets, daemon))
    assert "SUCCESS" in output_of("promtool", "check", "config", config)
    demo = (sys.executable, "-m", "twin", "demo", "--http", daemon, "--listen", mqtt)
    flags = (f"--config.file={config}", f"--web.listen-address={server}", "--log.level=error")
    waiting = set(queries(deploy))
    with (
        in_background(program, *flags, f"--storage.tsdb.path={tmp_path / 'data'}"),
        in_background(
            *demo, env=os.environ | {"TWIN_HTTP_TOKEN": token}, stdout=subprocess.DEVNULL
        ),
        httpx.Client(trust_env=False, timeout=60) as web,
    ):

        def all_answered():
            time.sleep(0.5)
            with suppress(httpx.TransportError):
                waiting.difference_update([each for each in waiting if answers(web, server, each)])
            return not waiting

        with suppress(TimeoutError):
            wait_for(all_answered, timeout=300)
        metrics = web.get(f"http://{daemon}/metrics", auth=("", token)).text
    assert not waiting
    assert output_of("promtool", "check", "metrics", input=metrics) == ""


def local_config(deploy, secrets, daemon):
    text = (deploy / "prometheus/prometheus.yml").read_text().replace("15s", "1s")
    text = text.replace("rules.yml", str(deploy / "prometheus/rules.yml"))
    return text.replace("/run/secrets", str(secrets)).replace("twin:9464", daemon)


def queries(deploy):
    """Give the dashboard's queries, and each metric that a rule reads."""
    for panel in json.loads((deploy / "grafana/dashboard.json").read_text())["panels"]:
        for target in panel.get("targets", ()):
            yield target["expr"].replace("$asset", "alloy-01").replace("$__rate_interval", "1m")
    for group in yaml.safe_load((deploy / "prometheus/rules.yml").read_text())["groups"]:
        for rule in group["rules"]:
            yield from re.findall(r"\b(?:twin|process)_\w+", rule["expr"])


def answers(web, server, query):
    answer = web.get(f"http://{server}/api/v1/query", params={"query": query})
    assert answer.status_code in (200, 503), answer.text
    return answer.status_code == 200 and answer.json()["data"]["result"]
