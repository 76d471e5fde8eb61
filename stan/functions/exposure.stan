/**
 * The log of each driver's sum of terms, by differences of one running sum.
 *
 * Rounding in that sum can swallow a driver with under 1e-14 of the total, whose exposure then
 * counts as that much. jplp checks the result against NumPy after sampling.
 *
 * @param last Index of each driver's last term
 */
vector log_sum_by_driver(vector term, array[] int last) {
  int D = size(last);
  if (D == 1) {
    return rep_vector(log(sum(term)), 1);
  } else {
    vector[D] running = cumulative_sum(term)[last];
    return log(fmax(running - append_row(0, running[1 : D - 1]), 1e-14 * running[D]));
  }
}

/**
 * Terms multiplied by their rate ratios, exp(x * slope), and given by their logs.
 */
vector with_covariates(vector log_term, matrix x, vector slope) {
  if (cols(x) == 0) {
    return exp(log_term);
  }
  return exp(log_term + x * slope);
}
