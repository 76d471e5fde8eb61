// The hierarchical power law process. At driving time t of a shift,
//
//   intensity = (beta / theta) (t / theta)^(beta - 1)
//   log theta = u[driver] + x gamma,    u ~ normal(mu, sigma)
//
// The priors are jplp's "published" set if the columns of x are centred. `jplp export` writes data
// for this program, and a program like it with any fit's own terms and priors.
functions {
  #include functions/power_law.stan
}
data {
  #include data/trips.stan
}
parameters {
  real<lower=0> beta; // above 1, risk grows with driving time
  real mu;
  real<lower=0> sigma;
  vector[K] gamma;
  vector<offset=mu, multiplier=sigma>[D] u;
}
transformed parameters {
  // Each shift's log intensity at its events, less the events expected over all its trips.
  vector[S] log_lik;
  {
    vector[N] log_theta = u[driver] + x * gamma;
    vector[V] at_events = log_intensity(event_time, beta, log_theta[event_row]);
    vector[N] expected = expected_events(start, end, beta, log_theta);
    log_lik = by_shift(at_events, first_event) - by_shift(expected, first_row);
  }
}
model {
  beta ~ gamma(1, 1);
  mu ~ normal(0, 10);
  sigma ~ gamma(1, 1);
  gamma ~ normal(0, 10);
  u ~ normal(mu, sigma);
  target += sum(log_lik);
}
