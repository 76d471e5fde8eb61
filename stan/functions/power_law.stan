/**
 * The log of the power law's intensity, (beta / theta) (age / theta)^(beta - 1).
 */
vector log_intensity(vector age, real beta, vector log_theta) {
  return log(beta) - log_theta + (beta - 1) * (log(age) - log_theta);
}

/**
 * The events expected between two ages, (to / theta)^beta - (from / theta)^beta.
 */
vector expected_events(vector from, vector to, real beta, vector log_theta) {
  return exp(beta * (log(to) - log_theta)) .* (1 - pow(from ./ to, beta));
}

/**
 * Each shift's sum of some terms, as differences of their running sum.
 *
 * @param first The position of each shift's first term, and then one past the last term
 */
vector by_shift(vector terms, array[] int first) {
  int S = size(first) - 1;
  vector[S + 1] before = cumulative_sum(append_row(0, terms))[first];
  return before[2 : S + 1] - before[1 : S];
}
