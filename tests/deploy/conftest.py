from pathlib import Path

import pytest

from tests.support.programs import output_of


@pytest.fixture(scope="session")
def deploy():
    return Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="session")
def secrets(deploy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("deploy") / "secrets"
    output_of("sh", deploy / "make-secrets.sh", folder)
    return folder
