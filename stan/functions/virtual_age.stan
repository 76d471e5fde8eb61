/**
 * The virtual age at the start of each epoch, v[e] = keep[e] v[previous[e]] + gain[e].
 *
 * Written out, that is a sum over the shift's earlier epochs. Each pass doubles how many of them it
 * holds, so there is no loop over epochs. A shift's first epoch must have a gain of 0.
 */
vector virtual_age(vector keep, vector gain, array[] int previous, int passes) {
  vector[rows(gain)] v = gain;
  vector[rows(gain)] kept = keep;
  array[size(previous)] int back = previous;
  for (pass in 1 : passes) {
    v = v + kept .* v[back];
    kept = kept .* kept[back];
    back = back[back];
  }
  return v;
}
