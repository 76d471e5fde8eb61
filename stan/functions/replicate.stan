/** One of 1, ..., n at random, by bisection: not every engine has discrete_range_rng. */
int one_of_rng(int n) {
  real u = uniform_rng(0, n);
  int low = 1;
  int high = n;
  while (low < high) {
    int middle = (low + high) %/% 2;
    if (u < middle) {
      high = middle;
    } else {
      low = middle + 1;
    }
  }
  return low;
}

/**
 * A new count of one shift's events, where every event is followed by a recovery.
 *
 * Events are drawn one by one, by inverting the expected events at a unit exponential. A recovery
 * takes the virtual age v, after running for x, to keep v + gain x, and adds log_jump to the log
 * intensity. Those three are given for the recovery that opened each epoch of the data. A planned
 * one happens at its time, and a new event takes its repair from one of the data's at random.
 * The count stops at 10,000.
 *
 * @param first, last The shift's rows
 * @param opening The shift's first epoch
 * @param log_factor What each row adds to the log intensity, recoveries aside
 */
int events_rng(int first, int last, int opening, vector start, vector end, vector beta,
               vector log_theta, vector log_factor, real log_shift_factor, array[] int epoch,
               vector since, array[] int planned, array[] int repairs, vector keep, vector gain,
               vector log_jump) {
  int count = 0;
  int passed = opening;
  real v = 0;
  real recovered_at = 0;
  real log_multiplier = log_shift_factor;
  for (n in first : last) {
    while (passed < epoch[n]) {
      passed += 1;
      if (planned[passed]) {
        v = keep[passed] * v + gain[passed] * (since[passed] - recovered_at);
        log_multiplier += log_jump[passed];
        recovered_at = since[passed];
      }
    }
    real theta = exp(log_theta[n]);
    real t = start[n];
    while (t < end[n] && count < 10000) {
      real age = v + (t - recovered_at);
      real rise = exponential_rng(1) * exp(-log_multiplier - log_factor[n]);
      t += fmax(theta * pow(pow(age / theta, beta[n]) + rise, inv(beta[n])) - age, 0);
      if (t < end[n]) {
        int e = repairs[one_of_rng(size(repairs))];
        v = keep[e] * v + gain[e] * (t - recovered_at);
        log_multiplier += log_jump[e];
        recovered_at = t;
        count += 1;
      }
    }
  }
  return count;
}
