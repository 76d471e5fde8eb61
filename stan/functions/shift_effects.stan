/**
 * What takes the place of minus a shift's expected events, when its rate has a gamma factor with
 * mean 1 and that factor is integrated out. Its count of events is then negative binomial.
 *
 * @param expected, count Each shift's events: those expected at a factor of 1, and those seen
 * @param earlier For each event, how many came before it in its shift
 */
vector shift_mixture(vector expected, vector count, vector earlier, array[] int first_event,
                     real shift_sd) {
  real v = square(shift_sd);
  return by_shift(log1p(v * earlier), first_event) - (count + 1 / v) .* log1p(v * expected);
}
