"""The numbers that Hirakata, Sudo and Ueda (2011) print, under the names of our model files."""

from math import nan

import pandas as pd

SHOCKS = {
    "eps_B": "Preference",
    "eps_I": "Investment",
    "eps_G": "Spending",
    "eps_A": "Technology",
    "eps_R": "Policy",
    "eps_NF": "FI net worth",
    "eps_NE": "Firm net worth",
    "eps_riskF": "FI risk",
    "eps_riskE": "Firm risk",
}

# Table 2, without the two survival rates, which the net worth ratios leave no freedom.
POSTERIOR = pd.DataFrame(
    {
        "xi_p": (0.7966, 0.7198, 0.8738),
        "kappa": (6.3767, 4.5179, 8.0726),
        "gamma_p": (0.0803, 0.0074, 0.1498),
        "sigmaE_bar": (0.2650, 0.2481, 0.2818),
        "sigmaF_bar": (0.0818, 0.0733, 0.0895),
        "mu_E": (0.0150, 0.0118, 0.0182),
        "mu_F": (0.0651, 0.0479, 0.0816),
        "theta": (0.7678, 0.7276, 0.8138),
        "phi_pi": (1.5158, 1.3613, 1.6702),
        "phi_y": (0.0488, 0.0155, 0.0846),
        "rho_B": (0.9026, 0.8740, 0.9319),
        "rho_I": (0.8051, 0.7263, 0.8947),
        "rho_A": (0.9515, 0.9186, 0.9830),
        "rho_G": (0.9610, 0.9397, 0.9845),
        "rho_R": (0.2441, 0.1214, 0.3651),
        "stderr_eps_B": (0.0021, 0.0016, 0.0026),
        "stderr_eps_I": (0.0067, 0.0053, 0.0081),
        "stderr_eps_G": (0.0047, 0.0041, 0.0053),
        "stderr_eps_A": (0.0098, 0.0073, 0.0123),
        "stderr_eps_R": (0.0017, 0.0015, 0.0019),
        "stderr_eps_NE": (0.2627, 0.2308, 0.2956),
        "stderr_eps_NF": (0.0692, 0.0577, 0.0807),
    },
    index=["Mean", "From", "To"],
).T

WHOLE_SAMPLE = ("1984Q1", "2010Q4")
CRISIS = ("2007Q1", "2010Q4")
FI_SPREAD, FIRM_SPREAD = "FIs' spread", "Firms' spread"

# Percent of a variance, in the order of SHOCKS.
TABLE_3 = {
    CRISIS: {
        FI_SPREAD: (54.0, 2.3, 0.1, 21.6, 15.3, 5.2, 1.5),
        FIRM_SPREAD: (0.7, 2.4, 0.1, 0.1, 14.7, 45.5, 36.6),
        "GDP": (39.9, 3.6, 5.1, 32.5, 8.3, 6.5, 4.1),
        "Investment": (9.3, 16.1, 0.0, 9.0, 1.8, 35.8, 28.0),
        "Inflation": (53.5, 0.4, 0.1, 31.5, 4.6, 9.0, 0.9),
    },
    # Our scan lacks part of this half. Investment is from Table 4, GDP and inflation are from
    # section 3.4, and the policy shock's share of the firms' spread is what the others leave.
    WHOLE_SAMPLE: {
        FI_SPREAD: (36.1, 4.1, 0.0, 15.6, 31.5, 9.9, 2.7),
        FIRM_SPREAD: (0.5, 5.2, 0.1, 0.5, 10.6, 34.9, 48.2),
        "GDP": (nan, nan, nan, nan, nan, 4.0, nan),
        "Investment": (6.1, 28.2, 0.0, 5.9, 4.9, 17.1, 37.8),
        "Inflation": (nan, nan, nan, nan, nan, 4.0, nan),
    },
}

# Tables 3, 4 and 6, by our cases. Two interpretations of one estimation have the same row.
INVESTMENT: dict[tuple[str, str], dict[str, tuple[float, ...]]] = {
    window: dict.fromkeys(["chained", "lagged"], rows["Investment"])
    for window, rows in TABLE_3.items()
}
INVESTMENT[WHOLE_SAMPLE] |= {
    "bgg": (11.4, 50.7, 0.0, 14.2, 1.3, nan, 22.4),
    "nofa": (10.6, 73.9, 0.0, 15.3, 0.1),
    "risk": (5.6, 27.6, 0.0, 5.6, 5.4, 17.3, 38.5, 0.0, 0.0),
} | dict.fromkeys(
    ["risk_spreads", "risk_realised"], (27.0, 35.4, 0.0, 5.9, 0.4, 12.0, 19.0, 0.1, 0.1)
)

# Section 3.4: each spread with its market counterpart, and each shock with the Baa spread. The
# text calls the last two negative, and prints them with no sign.
CORRELATIONS = {"spreadF": 0.56, "spreadE": 0.62, "eps_NF": -0.22, "eps_NE": -0.30}

# Tables 2 and 5.
LOG_MARGINAL_LIKELIHOOD = {"chained": 2227.6, "chained_6": 2145.16, "bgg": 2142.6}
