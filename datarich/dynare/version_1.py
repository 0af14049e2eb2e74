"""How model files were read by the releases that wrote fits of format 1 and 2.

A fit stores its model's text, and must keep the likelihood that made it. Such a text has
`Source.reading` 1, and is read with these differences:

- The calibration is that at the first `stoch_simul` or `estimation`, for every job.
- Nothing is refused. Trends, changing variances, correlated errors and any other start of the
  filter are left out. A covariance and a correlation are what the `shocks` block makes of them.
- 2^-0.5^2 is (2^-0.5)^2, and the third and fourth parameters do not cut a normal prior.
- MATLAB has only the functions below, and %{ opens no comment. What it cannot follow sets nothing.
- A steady-state file gives only starting values, and sets parameters only through the global M_ or
  the loop that copies each from the variable of its name.
"""

import re

from datarich.language.keywords import words
from datarich.matlab.arithmetic import ELEMENTWISE

FUNCTIONS = ELEMENTWISE.keys() | words(
    "gamma gammaln round real inv mod power pi eps true false Inf inf NaN nan set_param_value"
)
STEADY_FUNCTIONS = FUNCTIONS | words(
    "eval deblank strtrim char int2str num2str size length numel zeros"
)
OPTIONS = words("datafile first_obs nobs presample prefilter loglinear logdata nocheck")


def copies_every_parameter(text: str) -> bool:
    code = re.sub(r"%.*", "", text)
    return bool(re.search(r"eval\s*\(\s*\[\s*'(M_\.)?params\('.*=.*(param_names|paramname)", code))
