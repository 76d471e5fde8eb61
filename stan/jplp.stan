// The jump power law process: a recovery multiplies the intensity by kappa.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  matrix[N, 2 + K] features; // log age, recoveries so far, then the covariates
  vector[N] weight_after; // like weight, for stretches after one more recovery
  real event_log_age; // summed over events
  real event_k;
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[N] power = exp(features * append_row([beta, log(recovery)]', slope));
  vector[D] log_exposure = log_sum_by_driver((weight + recovery * weight_after) .* power, last);
  real event_term = (beta - 1) * event_log_age + log(recovery) * event_k;
  #include blocks/target.stan
}
