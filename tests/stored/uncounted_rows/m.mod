var y p a b ; varexo ea eb; parameters ra rb mu;
ra=.7; rb=.4; mu=2;
model; a=ra*a(-1)+ea; b=rb*b(-1)+eb; y=mu+a+.5*b; p=1+b+.2*a;  end;
steady_state_model; a=0;b=0;y=mu;p=1;  end;
shocks; var ea; stderr 1; var eb; stderr .5; end;
estimated_params; ra, beta_pdf,.6,.15; rb, beta_pdf,.5,.15; mu, normal_pdf,2,.5; stderr ea, inv_gamma_pdf,1,2; stderr eb, inv_gamma_pdf,.5,2;  end;
varobs y p; heteroskedastic_shocks; var ea; periods 10:12; scales 2; end; estimation(heteroskedastic_filter);
