// The PLP or JPLP on large data: each driver's exposure is a power series about the posterior
// mode, so a gradient costs the same however many trips there are.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
}
data {
  #include blocks/data.stan
  vector[2 + K] origin; // of beta, log kappa and the slopes
  vector[D] log_origin; // log exposure there
  matrix[D, 2 + K] gradient;
  int<lower=1> order;
  int<lower=1> M; // monomials
  array[order, M] int<lower=1, upper=3 + K> factor; // of each: 1 for none, or 1 + a coordinate
  matrix[D, M] coefficient;
  real event_log_age; // summed over events
  real event_k;
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[2 + K] step = append_row([beta, log(recovery)]', slope) - origin;
  vector[3 + K] factors = append_row(1, step);
  vector[M] monomial = factors[factor[1]];
  for (r in 2 : order) {
    monomial = monomial .* factors[factor[r]];
  }
  vector[D] log_exposure = log_origin + gradient * step + log(coefficient * monomial);
  real event_term = (beta - 1) * event_log_age + log(recovery) * event_k;
  #include blocks/target.stan
}
