"""Read what the options in force at `estimation` say of the data and the filter."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from datarich.dynare.description import Observation, Refusal
from datarich.language import keywords
from datarich.language.source import shorten
from datarich.matlab.values import Value, floats

# In place of an option's name, where the whole structure has been replaced by an unknown one.
ALL_OPTIONS = "options_"
_DATE = re.compile(r"-?\d+([YyAa]|[Qq][1-4]|[Mm]\d\d?)")


class Options:
    """The options in force. A value that cannot be used is added to `refusals` when it is read.

    values : by name, as MATLAB's `options_` holds them
    spellings : the text of those that commands gave
    """

    def __init__(self, values: Mapping[str, Any], spellings: Mapping[str, str]) -> None:
        self.values = values
        self.spellings = spellings
        self.refusals: list[Refusal] = []

    def spelling(self, name: str) -> str:
        """Write an option as the file did, for a message."""
        if name not in self.spellings:
            return name if name == ALL_OPTIONS else f"options_.{name}"
        text = self.spellings[name]
        return f"{name}={shorten(text)}" if text else name

    def refuse(self, name: str, job: keywords.Job, cause: str) -> None:
        value = self.values.get(name)
        if isinstance(value, Value):
            cause = f"its value is unknown, as {value.reason}"
        self.refusals.append(Refusal(name, job, self.spelling(name), cause))

    def number(self, name: str, job: keywords.Job, default: float = 0.0) -> float:
        """Read an option that is one number, or return `default` if it is absent or refused."""
        value = self.values.get(name)
        if value is None or (isinstance(value, np.ndarray) and not value.size):
            return default
        if isinstance(value, np.ndarray) and value.size == 1 and np.isfinite(floats(value).item()):
            return floats(value).item()
        self.refuse(name, job, "it must be one number")
        return default

    def count(self, name: str, least: int) -> int | None:
        """Read an option that counts rows. Return None if it is absent, a date or refused."""
        value = self.values.get(name)
        if isinstance(value, np.ndarray) and value.size > 1:
            self.refuse(name, "sample", "it asks for several estimations. Write one number")
        elif value is not None and not self.date(name):
            number = self.number(name, "sample", float(least))
            if number.is_integer() and number >= least:
                return int(number) if isinstance(value, np.ndarray) and value.size else None
            self.refuse(name, "sample", f"it must be a whole number, at least {least}")
        return None

    def date(self, name: str) -> str | None:
        """Return an option's value if it is a date, such as "1990Q1"."""
        value = self.values.get(name)
        return value if isinstance(value, str) and _DATE.fullmatch(value) else None

    def text(self, name: str) -> str | None:
        value = self.values.get(name)
        if isinstance(value, str) or value is None:
            return value or None
        if name not in self.spellings:
            self.refuse(name, "sample", "it must be some text")
        return self.spellings.get(name)

    def screen(self, unknown_job: keywords.Job) -> list[str]:
        """Refuse the unsupported options, and list the harmless ones.

        An option that we do not know stops `unknown_job`.
        """
        harmless = []
        for name in self.values:
            if refused := keywords.REFUSED_OPTIONS.get(name):
                job = refused.job
                if job == "solution" and unknown_job != "solution":
                    job = "likelihood"
                value = self.values[name]
                if not (isinstance(value, np.ndarray) and (floats(value) == refused.unless).all()):
                    self.refuse(name, job, refused.cause)
            elif name == ALL_OPTIONS:
                self.refuse(name, "likelihood", "its value is unknown")
            elif name in keywords.HONOURED_OPTIONS:
                continue
            # Any field may be added to options_. Those that change Dynare's answer are listed.
            elif name in keywords.HARMLESS_OPTIONS or name not in self.spellings:
                harmless.append(self.spelling(name))
            else:
                self.refuse(name, unknown_job, "it is no option of Dynare 5 or 6 that we know")
        return harmless

    def observation(self) -> Observation:
        """Collect the options that choose the sample and initialise the filter."""
        start = self.number("lik_init", "likelihood", 1)
        if start not in (1, 2, 3):
            self.refuse("lik_init", "likelihood", "the filter starts as lik_init=1, 2 or 3 says")
        diffuse = (
            self.number("diffuse_filter", "likelihood")
            or self.number("kalman_algo", "likelihood") > 2
        )
        first, last = self.count("first_obs", 1), self.count("last_obs", 1)
        nobs = self.count("nobs", 1)
        if nobs is None and last:
            nobs = max(last - (first or 1) + 1, 1)
        return Observation(
            first_obs=first or 1,
            nobs=nobs,
            presample=self.count("presample", 0) or 0,
            prefilter=bool(self.number("prefilter", "sample")),
            loglinear=bool(self.number("loglinear", "likelihood")),
            logdata=bool(self.number("logdata", "sample")),
            datafile=self.text("datafile") or self.text("file"),
            sheet=self.text("xls_sheet"),
            range=self.text("xls_range"),
            first_date=self.date("first_obs"),
            last_date=self.date("last_obs"),
            initial_period=self.date("initial_period"),
            start="diffuse" if diffuse or start == 3 else "wide" if start == 2 else "stationary",
            start_variance=self.number("harvey_scale_factor", "likelihood", 10.0),
        )
