/**
 * Each recovery's q: that of its level, moved on the logit scale by any further columns.
 */
vector share_kept(matrix design, vector coefficient, int levels) {
  int K = cols(design);
  vector[rows(design)] q = design[ : , 1 : levels] * coefficient[1 : levels];
  if (K == levels) {
    return q;
  }
  return inv_logit(log(q) - log1m(q) + design[ : , levels + 1 : K] * coefficient[levels + 1 : K]);
}

/**
 * The virtual age at the start of each epoch: v[k] = (keeps ? 1 : q[k]) v[k - 1] + q[k] ran[k].
 *
 * That is a sum over earlier epochs, and each pass doubles how many of them it holds.
 *
 * @param earlier Row r has the epoch 2^(r - 1) before each, or one whose age is 0
 */
vector virtual_age(vector q, vector ran, array[,] int earlier, int keeps) {
  vector[rows(ran)] age = q .* ran;
  vector[rows(ran)] keep = q;
  for (r in 1 : size(earlier)) {
    if (keeps == 1) {
      age = age + age[earlier[r]];
    } else {
      age = age + keep .* age[earlier[r]];
      keep = keep .* keep[earlier[r]];
    }
  }
  return age;
}
