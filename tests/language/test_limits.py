import pytest

from datarich.errors import ModelError
from datarich.model import load_model, parse_model
from datarich.model.model import linearise


def with_equation(right):
    return f"var y; varexo e; model; y = {right}; end;"


def many_lags(count):
    names = [f"y{k}" for k in range(count)]
    equations = "".join(f"{y} = 0.5*{y}(-400) + e;" for y in names)
    return f"var {' '.join(names)}; varexo e; model; {equations} end;"


TOO_MUCH = {
    "text": (lambda: " " * 4_000_001, "4 MB"),
    "statements": (lambda: "var y;" * 50_001, "50,000"),
    "operators": (lambda: with_equation("e + " * 400_000 + "e"), "300,000"),
    "brackets": (lambda: with_equation("(" * 100_000 + "e" + ")" * 100_000), "200"),
    "lag": (lambda: with_equation("y(-1000000000) + e"), "400 periods"),
    "infinite lead": (lambda: with_equation("y(1e999) + e"), "400 periods"),
    "variables": (lambda: f"var {' '.join(f'y{k}' for k in range(200_000))};", "1,500"),
    "variables from lags": (lambda: many_lags(100), "1,500"),
    "range": (lambda: "@#for i in 1:1e12\n@#endfor", "100,000 items"),
    "loops": (lambda: "@#for i in 1:999\n" * 4 + "@#endfor\n" * 4, "500,000 steps"),
    "output": (lambda: "@#for i in 1:99999\n" + "x" * 999 + "\n@#endfor", "4 MB"),
    "doubling": (lambda: '@#define s = "ab"\n' + "@#define s = s + s\n" * 99, "100,000 items"),
    "nested arrays": (lambda: "@#define s = 1\n" + "@#define s = [s, s]\n" * 99, "100,000 items"),
    "product": (lambda: "@{(1:99)^99}", "100,000 items"),
    "recursion": (lambda: "@#define f(x) = f(x)\n@{f(1)}", "100 operations"),
    "conditions": (lambda: "@#if 1\n" * 999 + "@#endif\n" * 999, "50"),
    "MATLAB blocks": (lambda: "if 1\n" * 999, "40"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_the_refusal_states_the_limit(case):
    text, limit = TOO_MUCH[case]
    with pytest.raises(ModelError, match=f"limit of {limit}"):
        parse_model(text()).solve()


def test_a_huge_file_is_not_read(tmp_path):
    with (tmp_path / "huge.mod").open("wb") as file:
        file.truncate(50_000_000)
    with pytest.raises(ModelError, match="limit of 4 MB"):
        load_model(tmp_path / "huge.mod")


def test_an_include_cycle_is_named(tmp_path):
    (tmp_path / "a.mod").write_text('@#include "b.mod"')
    (tmp_path / "b.mod").write_text('@#include "a.mod"')
    with pytest.raises(ModelError, match=r"cycle \(a.mod -> b.mod -> a.mod\)"):
        load_model(tmp_path / "a.mod")


def test_a_model_at_the_limits_is_read():
    assert parse_model(with_equation("(" * 200 + "e" + ")" * 200)).variables == ("y",)
    assert len(linearise(parse_model(many_lags(1))).variables) == 400
