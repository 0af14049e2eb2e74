var y; varexo e; parameters rho; rho = 0.7;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.6, 0.15; stderr e, inv_gamma_pdf, 1, 0.5; end;
