var y c; varexo e u; parameters rho g; rho = 0.7; g = 0.01;
model; log(y) = (1 - rho)*log(2.5) + rho*log(y(-1)) + e; log(c) = 0.5*log(y) + u; end;
steady_state_model; y = 2.5; c = sqrt(2.5); end;
shocks; var e; stderr 0.1; var u; stderr 0.1; var y; stderr 0.3; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y c;
observation_trends; y (g); c (g); end;
heteroskedastic_shocks; var e; periods 12:13; scales 3; end;
estimation(loglinear, prefilter=1, first_obs=3, presample=2, heteroskedastic_filter);
