// Kijima I: a recovery keeps the share q of the age gained since the last one.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  matrix[N, K] x;
  vector<lower=0>[N] elapsed; // time since the last recovery
  vector<lower=0>[N] events; // at each point
  vector<lower=0>[N] since; // the clock at the last recovery
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[N] log_age = log(recovery * since + elapsed);
  vector[N] term = weight .* with_covariates(beta * log_age, x, slope);
  vector[D] log_exposure = log_sum_by_driver(term, last);
  real event_term = (beta - 1) * dot_product(events, log_age);
  #include blocks/target.stan
}
