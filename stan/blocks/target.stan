// Needs log_exposure (a driver's expected events at a log rate of 0) and event_term (the sum over
// events of k log kappa + (beta - 1) log age).

// z holds the log of the events expected of average drivers, which the data fix whatever beta,
// kappa and the slopes are. The level is the log rate: beta (log_time - mu at the means).
real level = z[P - K] - log_sum_exp(log_exposure);
target += event_term + sum(count) * (log(beta) + level - log_time);
if (place[3] == 0) {
  target += -exp(z[P - K]);
} else {
  real spread = unit_free[3] ? positive[3] : beta * positive[3];
  target += sum(log_marginal(count, level + log_exposure, spread, node_powers, node_weight));
}

// A prior on mu or gamma comes over to the rate scale with its Jacobian.
if (unit_free[4]) {
  target += prior_kernel(level, family[4], prior_a[4], prior_b[4], prior_c[4]);
} else {
  target += prior_kernel(log_time - level / beta, family[4], prior_a[4], prior_b[4], prior_c[4])
            - log(beta);
}
for (j in 1 : K) {
  int i = 4 + j;
  target += event_x[j] * slope[j];
  if (unit_free[i]) {
    target += prior_kernel(slope[j], family[i], prior_a[i], prior_b[i], prior_c[i]);
  } else {
    real per_unit = beta * x_step[j];
    target += prior_kernel(-slope[j] / per_unit, family[i], prior_a[i], prior_b[i], prior_c[i])
              - log(per_unit);
  }
}
