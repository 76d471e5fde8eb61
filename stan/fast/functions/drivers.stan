/**
 * The mode of count d - exp(log_mean + d) - d^2 / (2 variance), where variance * exp(log_mean + d)
 * is Lambert's W: Winitzki's approximation to that, then one Newton step. An integral does not
 * depend on finding the mode exactly.
 */
vector mode_of(vector count, vector log_mean, real variance) {
  int D = rows(count);
  vector[D] log_scaled = log_mean + log(variance);
  vector[D] soft = log1p_exp(log_scaled + variance * count);
  vector[D] w = soft .* (1 - log1p(soft) ./ (2 + soft));
  vector[D] guess = log(w) - log_scaled;
  return guess + (variance * count - w - guess) ./ (1 + w);
}

/**
 * Each driver's log of E[exp(count d - exp(log_mean + d))] over d ~ normal(0, driver_sd), by
 * Gauss-Hermite quadrature centred on the integrand's mode and scaled by its curvature.
 *
 * @param count Events
 * @param log_mean Log of the events expected at d = 0
 * @param powers Rows of 1, t and -t^2 / 2, for the nodes t of the rule
 * @param weight The rule's weights, for a function's integral divided by sqrt(2 pi)
 */
vector log_marginal(vector count, vector log_mean, real driver_sd, matrix powers, vector weight) {
  int D = rows(count);
  real variance = square(driver_sd);
  vector[D] centre = mode_of(count, log_mean, variance);
  vector[D] log_expected = log_mean + centre;
  vector[D] expected = exp(log_expected);
  vector[D] shrink = inv(1 + variance * expected);
  vector[D] narrowing = sqrt(shrink);
  vector[D] width = driver_sd * narrowing;
  vector[D] pull = centre / variance;

  // The log integrand at centre + width t, less that at the centre, for every driver and node:
  // expected + (count - pull) width t - shrink t^2 / 2 - expected exp(width t).
  matrix[D, cols(powers)] exponent
    = append_col(append_col(expected, (count - pull) .* width), shrink) * powers
      - exp(append_col(log_expected, width) * powers[1 : 2]);
  return centre .* (count - 0.5 * pull) - expected + log(narrowing .* (exp(exponent) * weight));
}
