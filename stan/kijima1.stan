// Kijima's model I with a power law. At time t, after k recoveries of which the last was at t[k],
//
//   intensity = (beta / theta) (age / theta)^(beta - 1),    age = v[k] + t - t[k]
//   v[k] = v[k - 1] + q (t[k] - t[k - 1]),    v[0] = 0
//   log theta = u[driver] + x gamma,    u ~ normal(mu, sigma)
//
// The priors are jplp's "published" set if the columns of x are centred. `jplp export` writes data
// for this program, and a program like it with any fit's own terms and priors.
functions {
  #include functions/power_law.stan
  #include functions/virtual_age.stan
}
data {
  #include data/trips.stan
  #include data/epochs.stan
}
parameters {
  real<lower=0> beta; // above 1, risk grows with age
  real<lower=0, upper=1> q; // a recovery leaves this share of the age gained since the last one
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
    vector[N] v = virtual_age(rep_vector(1, E), q * ran, previous, passes)[epoch];
    vector[N] from = v + (start - since[epoch]);
    vector[V] age = from[event_row] + (event_time - start[event_row]);
    vector[V] at_events = log_intensity(age, beta, log_theta[event_row]);
    vector[N] expected = expected_events(from, from + (end - start), beta, log_theta);
    log_lik = by_shift(at_events, first_event) - by_shift(expected, first_row);
  }
}
model {
  beta ~ gamma(1, 1);
  q ~ uniform(0, 1);
  mu ~ normal(0, 10);
  sigma ~ gamma(1, 1);
  gamma ~ normal(0, 10);
  u ~ normal(mu, sigma);
  target += sum(log_lik);
}
