import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from twin.cli import build

ROOT = Path(__file__).parents[3]
FILES = [
    path
    for folder in ("twin/models", "examples", "deploy")
    for path in sorted((ROOT / folder).rglob("*.toml"))
]


def twin(*arguments):
    return CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False).stdout


@cache
def validator(document):
    schema = json.loads(twin("schema", document))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@cache
def estimate():
    return json.loads(
        twin("simulate", ROOT / "examples/bracket.toml", "--json", "--particles", 400)
    )


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_every_shipped_model_and_configuration_is_valid(path):
    content = tomllib.loads(path.read_text("utf-8"))
    validator("config" if "models" in content else "model").validate(content)


def test_what_init_writes_is_valid(tmp_path):
    twin("init", "spall", "-o", tmp_path)
    validator("model").validate(tomllib.loads((tmp_path / "spall.toml").read_text()))
    validator("config").validate(tomllib.loads((tmp_path / "twin.toml").read_text()))


@pytest.mark.parametrize(
    ("document", "text"),
    [
        ("model", 'name = "a"\nclock = { name = "n", horizon = 1 }\n[states.x]\nrat = 1'),
        ("config", 'models = [{ file = "alloy" }]\n[http]\nport = 1'),
    ],
)
def test_a_misspelt_key_is_invalid(document, text):
    [error] = validator(document).iter_errors(tomllib.loads(text))
    assert error.validator == "additionalProperties"


def test_an_estimate_is_valid_and_may_gain_keys():
    validator("estimate").validate(estimate() | {"newer": 1})


def test_an_estimate_without_its_interval_is_invalid():
    assert not validator("estimate").is_valid(estimate() | {"rul": {"p50": 1}})
