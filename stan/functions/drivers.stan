/**
 * Each driver's log of E[exp(count d - exp(log_mean + d))] over d ~ normal(0, spread), by
 * Gauss-Hermite quadrature centred on the integrand's mode and scaled by its curvature.
 *
 * @param count Events
 * @param log_mean Log of the events expected at d = 0
 * @param node, weight A rule for the integral of a function close to the standard normal
 *   density's kernel, divided by sqrt(2 pi)
 */
vector log_marginal(vector count, vector log_mean, real spread, row_vector node, vector weight) {
  int D = rows(count);
  real variance = square(spread);

  // At the mode, variance * exp(log_mean + d) is Lambert's W of exp(x). Winitzki's approximation
  // to it, then one Newton step. The integral does not depend on finding the mode exactly.
  vector[D] log_scaled = log_mean + log(variance);
  vector[D] soft = log1p_exp(log_scaled + variance * count);
  vector[D] w = soft .* (1 - log1p(soft) ./ (2 + soft));
  vector[D] guess = log(w) - log_scaled;
  vector[D] centre = guess + (variance * count - w - guess) ./ (1 + w);

  vector[D] expected = exp(log_mean + centre);
  vector[D] shrink = inv(1 + variance * expected);
  vector[D] width = spread * sqrt(shrink);
  vector[D] pull = centre / variance;
  matrix[D, cols(node)] exponent = ((count - pull) .* width) * node
                                   + shrink * (-0.5 * square(node))
                                   - diag_pre_multiply(expected, expm1(width * node));
  return centre .* (count - 0.5 * pull) - expected + log(sqrt(shrink) .* (exp(exponent) * weight));
}
