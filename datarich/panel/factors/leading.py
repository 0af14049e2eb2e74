"""The leading components h: principal components of the information series themselves.

Their values of last period may foretell this period's shocks.
"""

from dataclasses import dataclass

from datarich.panel.factors.components import Matrix


@dataclass(frozen=True, eq=False)
class LeadingDynamics:
    """How the leading components go on past the data, given the innovations' factors s.

        h(t) = transition h(t−1) + impact s(t) + residual_root r(t),    r(t) ~ N(0, I)

    transition, residual_root : (component, component)
    impact : (component, factor)
    """

    transition: Matrix
    impact: Matrix
    residual_root: Matrix
