"""A real business cycle model, its steady state, and steady-state files that compute it."""

RBC = """
var y c k h; varexo e; parameters alpha beta delta theta A;
alpha = 0.36; beta = 0.99; delta = 0.025; theta = 2.95; A = 1;
model;
[name='Labour supply'] c*theta*h = (1 - alpha)*y;
[name='Euler'] k = beta*c/c(+1)*(alpha*y(+1) + (1 - delta)*k);
y = A*exp(e)*k(-1)^alpha*h^(1 - alpha);
k = y - c + (1 - delta)*k(-1);
end;
shocks; var e; stderr 0.01; end;
"""


def closed_form(A=1.0, theta=2.95):
    ratio = 0.36 / (1 / 0.99 - 1 + 0.025)
    h = 0.64 / theta / (1 - 0.025 * ratio)
    y = (A * ratio**0.36) ** (1 / 0.64) * h
    return [y, y * (1 - 0.025 * ratio), ratio * y, h]


ESTIMATION = """estimated_params;
alpha, 0.36, beta_pdf, 0.36, 0.05; delta, 0.025, beta_pdf, 0.03, 0.01;
stderr e, 0.01, inv_gamma_pdf, 0.01, 1; stderr c, 0.01, inv_gamma_pdf, 0.01, 1; end; varobs y c;"""
FILE = """function [ys, params, check] = mine_steadystate(ys, exo, M_, options_)
check = 0; delta = 0;
for n = 1:M_.param_nbr
  eval([M_.param_names{n} ' = M_.params(' int2str(n) ');']);
end
h = 1/4;
RATIO
theta = (1 - alpha)/h/(1 - delta*ratio);
y = ratio^(alpha/(1 - alpha))*h;  k = ratio*y;  c = y - delta*k;
params = M_.params;
params(strmatch('theta', M_.param_names, 'exact')) = theta;
for n = 1:M_.orig_endo_nbr
  ys(n) = eval(M_.endo_names{n});
end
"""
WAYS = {
    "formula": "ratio = alpha/(1/beta - 1 + delta);",
    "fzero": "ratio = fzero(@(x) beta*(alpha/x + 1 - delta) - 1, [1 50]);",
    "fsolve": "[z f i o J] = fsolve(@(z) [z(1)*z(2) - alpha; beta*(z(2) + 1 - delta) - 1], "
    "[9; 0.04]);\nratio = z(1);",
    "nested": "ratio = fzero(@(x) x - alpha/fzero(@(r) beta*(r + 1 - delta) - 1, 0.04), 10);",
    "branches": "r = 1/beta - 1 + delta;\nif alpha > 0.35, ratio = alpha/r; else, ratio = "
    "exp(log(alpha) - log(r)); end",
    "matrices": "z = [1/beta - 1 + delta, 0; 1, 1] \\ [alpha; 0]; ratio = -z(2);",
    "untraced": "ratio = alpha/norm([1/beta - 1 + delta, 0]);",
}
