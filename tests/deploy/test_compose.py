"""No container is run. These only check that the files agree with each other."""

import re

import pytest
import yaml

from tests.support.programs import output_of


@pytest.fixture
def services(deploy):
    return yaml.safe_load((deploy / "compose.yaml").read_text())["services"]


def test_every_port_is_published_on_loopback_only(services):
    hosts = {port.split(":")[0] for service in services.values() for port in service["ports"]}
    assert hosts == {"127.0.0.1"}


def test_what_is_mounted_or_copied_exists(deploy, services):
    mounts = [each.split(":")[0] for service in services.values() for each in service["volumes"]]
    copies = re.findall(r"^COPY (?!--)(.+) \S+$", (deploy / "Dockerfile").read_text(), re.M)
    paths = [deploy / each for each in mounts if each.startswith(".")]
    paths += [deploy.parent / each for each in " ".join(copies).split()]
    assert paths
    assert [path for path in paths if not path.exists()] == []


@pytest.mark.parametrize(
    ("service", "file"),
    [
        ("twin", "config/twin.toml"),
        ("prometheus", "prometheus/prometheus.yml"),
        ("grafana", "compose.yaml"),
    ],
)
def test_a_service_gets_just_the_secrets_that_it_reads(service, file, deploy, services, secrets):
    read = set(re.findall(r"/run/secrets/([\w-]+)", (deploy / file).read_text()))
    assert read == set(services[service]["secrets"])
    assert all((secrets / name).exists() for name in read)


def test_secrets_are_private_distinct_and_made_only_once(deploy, secrets):
    before = [path.read_text() for path in sorted(secrets.iterdir())]
    output_of("sh", deploy / "make-secrets.sh", secrets)
    assert [path.read_text() for path in sorted(secrets.iterdir())] == before
    assert len(set(before)) == 5
    assert secrets.stat().st_mode & 0o777 == 0o700
