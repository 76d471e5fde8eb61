/**
 * The sums of consecutive runs of positive terms, by differences of one running sum.
 *
 * Rounding in that sum can swallow a run with under 1e-14 of the total, which then counts as that
 * much. jplp checks the result against NumPy after sampling.
 *
 * @param last Index of each run's last term
 */
vector sum_runs(vector term, array[] int last) {
  int D = size(last);
  if (D == rows(term)) {
    return term;
  } else if (D == 1) {
    return rep_vector(sum(term), 1);
  } else {
    vector[D] running = cumulative_sum(term)[last];
    return fmax(running - append_row(0, running[1 : D - 1]), 1e-14 * running[D]);
  }
}
