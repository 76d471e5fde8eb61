// Kijima's models: a recovery keeps the share q of the age gained since the last one, or of all.
functions {
  #include functions/priors.stan
  #include functions/drivers.stan
  #include functions/exposure.stan
  #include functions/shifts.stan
  #include functions/virtual_age.stan
}
data {
  #include blocks/data.stan
  #include blocks/points.stan
  int<lower=1> E; // epochs: from a recovery, or a shift's start, to the next
  vector<lower=0>[E] ran; // the length of the epoch before
  vector<lower=0>[E] since; // the clock at the start
  int<lower=0> passes;
  array[passes, E] int<lower=1, upper=E> earlier;
  int<lower=0, upper=1> keeps; // 1 for Kijima I

  // The recovery that opened each epoch: a column for each level's q, then the slopes of logit q.
  int<lower=1> levels;
  int<lower=1> KQ;
  matrix[E, KQ] design;
  array[KQ] int<lower=1, upper=Q> q_row;

  array[N] int<lower=1, upper=E> epoch;
  vector<lower=0>[N] elapsed; // from the start of the epoch to that of the row
  vector<lower=0>[N] length;
  int<lower=0> V; // events
  array[V] int<lower=1, upper=E> event_epoch;
  vector<lower=0>[V] event_elapsed;
}
parameters {
  vector[P] z;
}
model {
  #include blocks/unpack.stan
  vector[E] age;
  if (KQ == 1 && keeps == 1) {
    age = standardised[q_row[1]] * since;
  } else {
    age = virtual_age(share_kept(design, standardised[q_row], levels), ran, earlier, keeps);
  }
  vector[N] entry = age[epoch] + elapsed;
  vector[N] term = exp(beta * log(entry + length)) - aged .* exp(beta * log(entry + (1 - aged)));
  if (KR > 1) {
    term = term .* exp(features * standardised[row_slope]);
  }
  real log_ages = 0;
  if (V > 0) {
    log_ages = sum(log(age[event_epoch] + event_elapsed));
  }
  #include blocks/target.stan
}
