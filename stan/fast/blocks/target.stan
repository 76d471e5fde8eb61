// Needs term (each row's expected events at a level of 0, but for its cells) and log_ages (the sum
// of log age over the events).
if (KC > 0) {
  term = term .* sum_runs(cell_weight .* exp(cell_features * twin[cell_slope])[cell], last_cell);
}
vector[G] exposure = sum_runs(term, last_row);

// z holds the log of the events expected of typical drivers, which the data fix whatever the other
// parameters are. The level is the log rate: beta (log_time - mu at the means).
real level = twin[level_row] - log(sum(exposure));
target += dot_product(event_x, twin) + (beta - 1) * log_ages
          + sum(count) * (log(beta) + level - log_time);
if (shift_sd_row > 0) {
  real v = square(twin[shift_sd_row]);
  target += dot_product(groups_beyond, log1p(v * beyond));
  if (spread_row == 0) {
    target += -dot_product(group_count + inv(v), log1p(v * exp(level) * exposure));
  } else {
    target += sum(log_marginal_of_shifts(count, group_count, exp(level) * exposure, owner, last_group,
                                         twin[spread_row], v, node_powers[2]', node_weight, newton_steps));
  }
} else if (spread_row == 0) {
  target += -exp(twin[level_row]);
} else {
  target += sum(log_marginal(count, level + log(exposure), twin[spread_row], node_powers, node_weight));
}

// A prior on a value with a unit, such as mu or gamma, comes to the rate scale with its Jacobian.
for (i in 1 : Q) {
  if (family[i] > 0 && is_bounded[i] == 0) {
    real stated = i == level_row ? level : twin[i];
    if (unit_free[i] == 0) {
      real factor = by_beta[i] == 1 ? beta * abs(scale[i]) : abs(scale[i]);
      stated = origin[i] + (scale[i] > 0 ? 1 : -1) * stated / factor;
      target += -log(factor);
    }
    target += prior_kernel(stated, family[i], prior_a[i], prior_b[i], prior_c[i]);
  }
}
