import pytest

from datarich.errors import ModelError
from datarich.model import load_model

TEXT = """// Modèle à un choc
var y (long_name='Activité'); varexo e; parameters a;
half = 0.5
a = half;
model; y = a*y(-1) + e; end;
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_model(tmp_path, encoding, ending):
    path = tmp_path / "mine.mod"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    model = load_model(path)
    assert (model.name, model.text) == ("mine", TEXT)
    assert (model.parameters["a"], model.long_names["y"]) == (0.5, "Activité")


def test_comments_in_another_code_page_do_no_harm(tmp_path):
    path = tmp_path / "mine.mod"
    path.write_bytes("% 消費の表…\n".encode("shift_jis") + TEXT.encode() + b"\x1a")
    assert load_model(path).parameters["a"] == 0.5


def test_what_is_not_a_model_file_is_refused(tmp_path):
    (tmp_path / "book.mod").write_bytes(b"PK\x03\x04\0\0" + bytes(range(256)))
    for name, cause in [
        (tmp_path / "book.mod", "not a text file"),
        (tmp_path, "folder"),
        ("bgg-gk", 'Did you mean "bgg_gk"'),
        (tmp_path / "absent.mod", "no such file"),
        (3, "not int"),
    ]:
        with pytest.raises(ModelError, match=cause):
            load_model(name)
