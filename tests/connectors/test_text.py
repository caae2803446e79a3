import pytest

from connectors.errors import InputError
from connectors.text import decode, read_text

TEXT = 'name = "Größe, 20 °C"\nunit = "µm"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_any_encoding_and_line_ending_give_the_same_text(tmp_path, encoding, ending):
    (path := tmp_path / "a.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT


def test_an_assumed_code_page_is_noted():
    assert "Windows-1252" in decode(TEXT.encode("cp1252"), "a.csv")[1]


@pytest.mark.parametrize(("text", "encoding"), [("Подшипник", "cp1251"), ("ポンプ", "shift_jis")])
def test_another_script_is_refused_until_its_code_page_is_named(text, encoding):
    data = f"a\n{text}".encode(encoding)
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        decode(data, "a.csv")
    assert decode(data, "a.csv", encoding)[0] == f"a\n{text}"


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.toml: there is no such file"):
        read_text(tmp_path / "a.toml")
