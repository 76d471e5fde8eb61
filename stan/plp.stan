// The power law process: a recovery does nothing.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  matrix[N, 1 + K] features; // log age, then the covariates
  real event_log_age; // summed over events
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[N] term = weight .* exp(features * append_row(beta, slope));
  vector[D] log_exposure = log_sum_by_driver(term, last);
  real event_term = (beta - 1) * event_log_age;
  #include blocks/target.stan
}
