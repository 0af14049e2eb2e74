import math

import pytest
from scipy.stats import lognorm, norm

from datarich.errors import ModelError
from datarich.model import parse_model

HEAD = "var y; varexo e; parameters a;\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^3^2", 64),
        ("2^-1^2", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("1d-1 + 1.E1 + .5", 10.6),
        ("--2*-+3", -6),
        ("(1 < 2) + (2 <= 2) + (1 > 2) + (3 >= 4) + (1 == 1) + (1 != 1)", 3),
        ("1 + 1 == 2", 1),
        ("EXP(Ln(3)) + log10(100) + sqrt(4) + cbrt(-8)", 5),
        ("max(1, min(5, 3)) + abs(-1) + sign(-7)", 3),
        ("normcdf(0) + normcdf(3, 3, 9)", 1),
        ("normpdf(1, 1, 2)", 1 / math.sqrt(8 * math.pi)),
        (
            "norminv(1e-12) + norminv(0.5) + norminv(0.975, 1, 2)",
            norm.ppf(1e-12) + norm.ppf(0.975, 1, 2),
        ),
        ("logncdf(2, 0, 3) + lognpdf(2, 0, 3)", lognorm.cdf(2, 3) + lognorm.pdf(2, 3)),
        ("erf(0.5) + erfc(0.5)", 1),
        ("asinh(1) + acosh(2) + atanh(0.5)", math.asinh(1) + math.acosh(2) + math.atanh(0.5)),
        ("norminv(normcdf(0.7)) + gamma(4) + round(-2.5) + ceil(0.2)", 4.7),
    ],
)
def test_arithmetic_is_dynares(text, expected):
    model = parse_model(f"{HEAD}a = {text}; model; y = a*e; end;")
    assert model.parameters["a"] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("equation", "column", "cause"),
    [
        ("y = (a*e;", 5, "never closed"),
        ("y = a*e);", 8, "closes nothing"),
        ("y = a e;", 7, "operator"),
        ("y = a* ;", 7, "stops short"),
        ("y = a*/e;", 7, "unexpected"),
        ("y = a − e;", 7, "U+2212"),
        ("y = A*e;", 5, 'Did you mean "a"'),
        ("y = y(-0.5) + e;", 5, "whole number"),
        ("y = a(1 - e);", 5, "To multiply"),
        ("y = mine(e);", 5, "never run"),
        ("y = max(e);", 5, "takes 2"),
        ("y = e y = e;", 7, '";"'),
        ("#y = 1;", 2, "already in use"),
    ],
)
def test_an_error_shows_its_line_and_column(equation, column, cause):
    with pytest.raises(ModelError) as caught:
        parse_model(f"{HEAD}/* two\nlines */ model;\n{equation}\nend;", "mine.mod")
    message, shown, caret = str(caught.value).split("\n")
    assert message.startswith(f"mine.mod, line 4, column {column}: ")
    assert cause in message
    assert shown.strip() == equation
    assert caret == " " * (3 + column) + "^"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no equations"),
        ("var y\nvarexo e;", '";" is missing before "varexo"'),
        ("var y; parameters y;", "already declared in var"),
        ("var y", "never ends"),
        (HEAD + "model; y = e;", "never closed"),
        (HEAD + "model; y = e;\nshocks; var e = 1; end;", "never closed"),
        (HEAD + "model; y = e\nend;", 'missing before "end"'),
        (HEAD + "a = 1\nmodel; y = e; end;", '";" missing'),
        (HEAD + "model; y = e; y = 0; end;", "2 equations for 1 variables"),
        (HEAD + "var z; model; y = e; y = 0; end;", "No equation uses z"),
        (HEAD + "model; y = e; end; shocks; var ee = 1; end;", 'Did you mean "e"'),
        (HEAD + "model; y = e; end; shocks; var e = -1; end;", "negative"),
        (HEAD + "model; y = e; end; shocks; stderr 1; end;", "not a row"),
        (HEAD + "model; y = e; end; varobs x;", "not a variable"),
        (HEAD + "model; y = e; end; ramsey_model;", "optimal policy"),
        (HEAD + "trend_var(growth_factor=a) A;", "stationary variables"),
    ],
)
def test_a_malformed_file_is_refused(text, cause):
    with pytest.raises(ModelError, match=cause):
        parse_model(text)


def test_comments_names_and_labels_do_not_confuse_each_other():
    model = parse_model(
        """// it's a comment; /* not opened
        % so is this "one
        VAR lambda $\\lambda_{%;}$ (long_name='a; b % c // d', unit="x"), if
            Lambda /* var z; */ (long_name="it's");
        VarExo e;
        model_local_variable k $k$;
        Model(linear, use_dll);
        #k = 2;
        [name='first; % one', mcp = 'if > 0'] lambda = k*e;
        if - lambda(0);
        END;
        model; Lambda = if( - 1); end ;
        shocks; var e; stderr 1; end;
        periods 100; check; resid; write_latex_dynamic_model;
        histval; if(0) = 1; end;
        stoch_simul (order = 1, conditional_variance_decomposition=[1 4]) if;"""
    )
    assert model.variables == ("lambda", "if", "Lambda")
    assert [model.long_names[x] for x in model.variables] == ["a; b % c // d", "if", "it's"]
    assert model.solve().irf(2).values.tolist() == [[[2, 0], [2, 0], [0, 2]]]


def test_a_comment_left_open_hides_the_rest_with_a_notice():
    with pytest.warns(match="line 2: this comment is never closed"):
        model = parse_model(f"{HEAD}a = 1; model; y = a*e; end; /* old\na = 2;")
    assert model.parameters["a"] == 1


def test_a_long_sum_needs_no_recursion():
    terms = " + ".join(f"{k}*a*e" for k in range(1, 5001))
    model = parse_model(f"{HEAD}a = 1; model; y = {terms}; end; shocks; var e = 1; end;")
    assert model.solve().impact[0, 0] == 5000 * 5001 / 2
