import pytest
from pydantic import BaseModel, Field, ValidationError

from connectors.errors import InputError
from connectors.tomlfile import explain, parse_toml


class State(BaseModel, extra="forbid"):
    rate: str | float
    count: int = Field(1, gt=0)


class File(BaseModel, extra="forbid"):
    states: dict[str, State] = {}
    parts: list[State | str] = []
    spare: State | None = None


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("a = “secret”", "curly quotes"),
        ("a = 1,5", "decimals with a point"),
        ("a = .5", "a digit on each side"),
        ("a = secret(1)", "need quotes"),
        ('a = "secret', "not closed"),
        ('a = "C:\\secret"', "backslash"),
        ("a = True", "lower case"),
        ("first = 2", "given twice"),
    ],
)
def test_a_syntax_error_names_the_line_and_the_mend_but_no_value(line, mend):
    with pytest.raises(InputError, match=f"^p.toml: line 2: .*{mend}") as caught:
        parse_toml(f"first = 1\n{line}\n", "p.toml")
    assert "secret" not in str(caught.value)


def test_pasted_spaces_are_forgiven():
    assert parse_toml("\u200ba\xa0=\xa01", "p.toml") == {"a": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("states.wear.rat = 1", 'states.wear: unknown key "rat". Did you mean "rate"?'),
        ("stats = 1", 'unknown key "stats". Did you mean "states"?'),
        ("states.wear.rate = []", "states.wear.rate: this must be text in quotes or a number."),
        ("parts = ['a', {rate = 1, count = 0}]", "parts[2].count: this must be greater than 0."),
        ("spare = {}", 'spare: the key "rate" is missing. Add it.'),
        ("spare = {rate = 1, count = 'secret'}", "spare.count: this must be a whole number."),
    ],
)
def test_a_wrong_key_or_value_gets_one_message(text, message):
    with pytest.raises(ValidationError) as caught:
        File(**parse_toml(text, "p.toml"))
    assert str(explain(caught.value, "p.toml", File)) == f"p.toml: {message}"
