// z holds the free ones of beta, kappa or q, and the spread; then the level; then the slopes.
vector[3] positive;
for (i in 1 : 3) {
  if (place[i] == 0) {
    positive[i] = low[i];
  } else {
    positive[i] = bounded(z[place[i]], low[i], width[i]);
    target += bounded_log_slope(z[place[i]], width[i])
              + prior_kernel(positive[i], family[i], prior_a[i], prior_b[i], prior_c[i]);
  }
}
real beta = positive[1];
real recovery = positive[2];
vector[K] slope = tail(z, K); // log rate ratio for one step: -beta gamma x_step
