"""The numbers that Hirakata, Sudo and Ueda (2011) print, under the names of our model files."""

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

# Tables 3, 4 and 6: percent of the variance of investment, in the order of SHOCKS.
WHOLE_SAMPLE = {
    "chained": (6.1, 28.2, 0.0, 5.9, 4.9, 17.1, 37.8),
    "bgg": (11.4, 50.7, 0.0, 14.2, 1.3, float("nan"), 22.4),
    "nofa": (10.6, 73.9, 0.0, 15.3, 0.1),
    "risk_spreads": (27.0, 35.4, 0.0, 5.9, 0.4, 12.0, 19.0, 0.1, 0.1),
    "risk": (5.6, 27.6, 0.0, 5.6, 5.4, 17.3, 38.5, 0.0, 0.0),
}
CRISIS = {"chained": (9.3, 16.1, 0.0, 9.0, 1.8, 35.8, 28.0)}

# Tables 2 and 5.
LOG_MARGINAL_LIKELIHOOD = {"chained": 2227.6, "chained_6": 2145.16, "bgg": 2142.6}
