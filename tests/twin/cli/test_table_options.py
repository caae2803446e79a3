import pytest
import typer
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.tables import TableOptions
from twin.cli.table_options import with_table_options


def run(*arguments):
    received, app = [], typer.Typer()

    @app.command()
    @with_table_options
    def command(table: str, *, table_options: TableOptions):
        received.append((table, table_options))

    CliRunner().invoke(app, ["t.csv", *arguments], catch_exceptions=False)
    return received[0]


def test_a_command_gets_its_own_arguments_and_the_table_options():
    options = TableOptions(
        day_first=False, wide=("a", "b"), columns={"x (in)": "2"}, scales={"x": 5}
    )
    given = ["--month-first", "--wide", "a, b", "--column", "x (in)=2", "--scale", "x=5"]
    assert run(*given) == ("t.csv", options)


def test_no_option_leaves_everything_to_the_file():
    assert run()[1] == TableOptions()


@pytest.mark.parametrize(
    "wrong", [("--wide", "a"), ("--column", "a"), ("--scale", "a=b"), ("--scale", "a=nan")]
)
def test_a_malformed_option_is_named(wrong):
    with pytest.raises(InputError, match=wrong[0]):
        run(*wrong)
