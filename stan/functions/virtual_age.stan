/**
 * Kijima II's virtual age at the start of each epoch: v[k] = q * (v[k - 1] + ran[k]).
 *
 * That is a sum over earlier epochs, and each pass doubles how many of them it holds.
 *
 * @param earlier Row r has the epoch 2^(r - 1) before each, or one whose age is 0
 */
vector kijima2_age(real q, vector ran, array[,] int earlier) {
  vector[rows(ran)] age = q * ran;
  real keep = q;
  for (r in 1 : size(earlier)) {
    age = age + keep * age[earlier[r]];
    keep = square(keep);
  }
  return age;
}
