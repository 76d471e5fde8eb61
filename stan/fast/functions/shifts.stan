/**
 * As log_marginal(), where each shift also has a gamma factor with mean 1 and variance v. That
 * turns a shift's exp(-m) into (1 + v m)^-(n + 1/v), times a constant that is left out here.
 *
 * @param count Events of each driver
 * @param n, m Events of each shift, and those expected at d = 0
 * @param owner, last Each shift's driver, and each driver's last shift
 * @param steps Newton's steps towards the integrand's mode
 */
vector log_marginal_of_shifts(vector count, vector n, vector m, array[] int owner, array[] int last,
                              real driver_sd, real v, vector node, vector weight, int steps) {
  int D = rows(count);
  real variance = square(driver_sd);
  vector[rows(n)] power = n + inv(v);

  // Shifts that differ say less of their driver, as if there were fewer events.
  vector[D] whole = sum_runs(m, last);
  vector[D] worth = inv(1 + v * count .* sum_runs(square(m), last) ./ square(whole));
  vector[D] d = mode_of(count .* worth, log(whole .* worth), variance);
  vector[D] curvature;
  for (i in 1 : steps) {
    vector[rows(n)] x = v * m .* exp(d)[owner];
    vector[rows(n)] pull = power .* x ./ (1 + x);
    vector[D] slope = count - sum_runs(pull, last) - d / variance;
    curvature = sum_runs(pull ./ (1 + x), last) + inv(variance);
    d = d + slope ./ sqrt(square(curvature) + square(slope) / 4);
  }

  vector[D] width = inv(sqrt(curvature));
  vector[D] top = count .* d - sum_runs(power .* log1p(v * m .* exp(d)[owner]), last)
                  - square(d) / (2 * variance);
  vector[D] total = rep_vector(0, D);
  for (j in 1 : rows(node)) {
    vector[D] at = d + width * node[j];
    total = total + weight[j] * exp(count .* at - square(at) / (2 * variance) - top
                                    - sum_runs(power .* log1p(v * m .* exp(at)[owner]), last));
  }
  return top + log(total .* width / driver_sd);
}
