// The PLP and JPLP, in which age is the time on the clock. Kappa is one more column.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
  #include functions/shifts.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  int<lower=0, upper=1> flat; // beta is 1, and the rows' lengths are among their features or cells
  vector[N] log_ratio; // log(a / b) for a row from age a to b
  real event_log_age; // summed over events
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[N] term = exp(features * standardised[row_slope]);
  if (flat == 0) {
    term = term .* (1 - aged .* exp(beta * log_ratio));
  }
  real log_ages = event_log_age;
  #include blocks/target.stan
}
