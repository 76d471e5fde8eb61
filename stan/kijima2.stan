// Kijima II: a recovery keeps the share q of all the age.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
  #include functions/virtual_age.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  matrix[N, K] x;
  vector<lower=0>[N] elapsed; // time since the last recovery
  vector<lower=0>[N] events; // at each point
  int<lower=1> E; // epochs: from a recovery, or a shift's start, to the next
  int<lower=0> passes;
  array[N] int<lower=1, upper=E> epoch;
  vector<lower=0>[E] ran;
  array[passes, E] int<lower=1, upper=E> earlier;
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[N] log_age = log(kijima2_age(recovery, ran, earlier)[epoch] + elapsed);
  vector[N] term = weight .* with_covariates(beta * log_age, x, slope);
  vector[D] log_exposure = log_sum_by_driver(term, last);
  real event_term = (beta - 1) * dot_product(events, log_age);
  #include blocks/target.stan
}
