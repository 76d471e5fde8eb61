/**
 * The power law where each row has its own beta.
 */
vector log_intensity(vector age, vector beta, vector log_theta) {
  return log(beta) - log_theta + (beta - 1) .* (log(age) - log_theta);
}

vector expected_events(vector from, vector to, vector beta, vector log_theta) {
  return exp(beta .* (log(to) - log_theta)) .* (1 - pow(from ./ to, beta));
}
