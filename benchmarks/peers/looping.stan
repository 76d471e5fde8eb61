// The hierarchical JPLP as it is usually written: a loop over trips, and explicit driver effects.
// The priors are the published ones. Covariates are centred, so mu_centred is mu at their means.
data {
  int<lower=1> D;
  int<lower=1> N;
  int<lower=0> E;
  int<lower=1> K;
  array[N] int<lower=1, upper=D> driver;
  array[N] int<lower=0> rests;
  array[N] int<lower=0> events;
  vector[N] start;
  vector[N] end;
  vector[E] event_time;
  matrix[N, K] x;
}
parameters {
  real<lower=0> beta;
  real<lower=0, upper=1> kappa;
  real mu_centred;
  real<lower=0> sigma;
  vector[K] gamma;
  vector[D] u;
}
model {
  vector[N] theta = exp(u[driver] + x * gamma);
  int e = 0;
  for (n in 1 : N) {
    for (i in 1 : events[n]) {
      e += 1;
      target += rests[n] * log(kappa) + log(beta / theta[n])
                + (beta - 1) * log(event_time[e] / theta[n]);
    }
    real before = start[n] > 0 ? (start[n] / theta[n]) ^ beta : 0;
    target += -kappa ^ rests[n] * ((end[n] / theta[n]) ^ beta - before);
  }
  u ~ normal(mu_centred, sigma);
  beta ~ gamma(1, 1);
  sigma ~ gamma(1, 1);
  mu_centred ~ normal(0, 10);
  gamma ~ normal(0, 10);
}
