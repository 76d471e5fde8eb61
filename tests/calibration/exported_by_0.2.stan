// Written by jplp 0.2.0.
// kijima1: Kijima I virtual age process, with recoveries at rests
//   intensity = (beta/theta) ((v_k + t - t_k)/theta)^(beta-1), v_k = v_(k-1) + q x_k
//   log theta = u[driver] + gamma . (smooth(wind)),  u ~ normal(mu, sigma)
//   logit q depends on log(rest_length)
//   events within 10min are one incident
//   adjusted for time of day; the first and last minutes of a trip; differences between shifts;
//     bursts of events; the length of a rest; recent work (time off and the week's driving)
// names.csv has each variable's name in the fit's summary.
//   recovery[1] is recovery[log(rest_length)]
//   slope[1] is slope[wind]
//   slope[2] is slope[off_duty]
//   slope[3] is slope[week_driving]
//   wiggle[1] is wiggle[wind]
//   wiggle[2] is wiggle[time_of_day]
//   trip_edges[1] is trip_edges[first]
//   trip_edges[2] is trip_edges[last]
functions {
  /**
   * The log of the power law's intensity, (beta / theta) (age / theta)^(beta - 1).
   */
  vector log_intensity(vector age, real beta, vector log_theta) {
    return log(beta) - log_theta + (beta - 1) * (log(age) - log_theta);
  }

  /**
   * The events expected between two ages, (to / theta)^beta - (from / theta)^beta.
   */
  vector expected_events(vector from, vector to, real beta, vector log_theta) {
    return exp(beta * (log(to) - log_theta)) .* (1 - pow(from ./ to, beta));
  }

  /**
   * Each shift's sum of some terms, as differences of their running sum.
   *
   * @param first The position of each shift's first term, and then one past the last term
   */
  vector by_shift(vector terms, array[] int first) {
    int S = size(first) - 1;
    vector[S + 1] before = cumulative_sum(append_row(0, terms))[first];
    return before[2 : S + 1] - before[1 : S];
  }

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
}
data {
  int<lower=1> D; // drivers, or units
  int<lower=1> S; // shifts, or units' histories
  int<lower=0> K; // covariates

  // A row is a trip, or a part of one with constant conditions and no recovery inside. Rows are in
  // order, and time that was not observed has none. The clock is the shift's driving time.
  int<lower=1> N;
  array[N] int<lower=1, upper=D> driver;
  array[N] int<lower=1, upper=S> shift;
  vector<lower=0>[N] start;
  vector<lower=0>[N] end;
  vector<lower=0>[N] k; // the shift's recoveries so far
  matrix[N, K] x;

  int<lower=0> V; // events, in order
  array[V] int<lower=1, upper=N> event_row;
  vector<lower=0>[V] event_time;

  // Where each shift's rows and events begin, and then one past the last of all.
  array[S + 1] int<lower=1, upper=N + 1> first_row;
  array[S + 1] int<lower=1, upper=V + 1> first_event;

  int<lower=1> smooth_size; // values of wind
  matrix[smooth_size, 13] smooth_basis;
  array[N] int<lower=1, upper=smooth_size> smooth_at; // each row's

  int<lower=1> time_of_day_size; // values of time_of_day
  matrix[time_of_day_size, 10] time_of_day_basis;
  array[N] int<lower=1, upper=time_of_day_size> time_of_day_at; // each row's

  int<lower=1> trip_edges_size; // values of trip_edges
  matrix[trip_edges_size, 2] trip_edges_basis;
  array[N] int<lower=1, upper=trip_edges_size> trip_edges_at; // each row's

  int<lower=1> carry_over_size; // values of off_duty
  matrix[carry_over_size, 1] carry_over_basis;
  array[N] int<lower=1, upper=carry_over_size> carry_over_at; // each row's

  int<lower=1> carry_over_2_size; // values of week_driving
  matrix[carry_over_2_size, 1] carry_over_2_basis;
  array[N] int<lower=1, upper=carry_over_2_size> carry_over_2_at; // each row's

  // An epoch runs from a recovery, or from the start of a shift, to the next recovery.
  int<lower=1> E;
  array[N] int<lower=1, upper=E> epoch;
  array[E] int<lower=1, upper=E> previous; // itself, if it is a shift's first
  vector<lower=0>[E] since; // the clock at its start
  vector<lower=0>[E] ran; // the length of the epoch before; 0 if there is none
  int<lower=0> passes; // 2^passes is more than any shift's recoveries
  matrix[E, 1] level; // the kind of the recovery that opened each epoch
  matrix[E, 2] traits; // the columns of the recovery that opened each epoch

  vector<lower=0>[S] count; // each shift's events
  vector<lower=0>[V] earlier; // the shift's events so far

  // What ties the parameters to the units of the data.
  vector[1] recovery_scale; // the unit of recovery_step
  array[22] int<lower=1> spline_parent;
  vector[K] gamma_centre; // its columns' means
  vector[K] gamma_scale; // the unit of log_rate_ratio
  real log_time; // the log of the mean shift length
}
parameters {
  real<lower=0> beta;
  real<lower=0, upper=1> q;
  vector[1] recovery_step; // the change in log kappa or logit q for one sd, or step, of a term
  real rest_bend; // the typical departure of log kappa or logit q from a line in log(rest_length)
  real<lower=0> spread; // beta sigma
  real<lower=0> shift_sd;
  vector[3] slope; // a curve's log rate ratio for one sd of its variable
  vector<lower=0>[2] wiggle; // the typical size of a curve's bends, in the log rate
  vector[22] spline_raw;
  vector[2] trip_edges;
  vector[K] log_rate_ratio; // -beta gamma sd(covariate), or its step if it has two values
  real log_events; // beta (log mean shift length - mu at the covariates' means)
  vector[D] u_raw;
}
transformed parameters {
  vector[1] recovery = recovery_step ./ recovery_scale;
  real sigma = spread / beta;
  vector[22] spline = wiggle[spline_parent] .* spline_raw;
  vector[K] gamma = -log_rate_ratio ./ (beta * gamma_scale);
  real mu_at_means = log_time - log_events / beta;
  real mu = mu_at_means - dot_product(gamma_centre, gamma);
  vector[D] u = mu + sigma * u_raw; // so u ~ normal(mu, sigma)

  // Each shift's log intensity at its events, less the events expected over all its rows.
  vector[S] log_lik;
  {
    vector[N] log_theta = u[driver] + x * gamma;
    vector[N] log_factor = (smooth_basis * append_row(slope[1 : 1], spline[1 : 12]))[smooth_at];
    log_factor += (time_of_day_basis * spline[13 : 22])[time_of_day_at];
    log_factor += (trip_edges_basis * trip_edges)[trip_edges_at];
    log_factor += (carry_over_basis * slope[2 : 2])[carry_over_at];
    log_factor += (carry_over_2_basis * slope[3 : 3])[carry_over_2_at];
    vector[E] share = inv_logit(logit(level * [q]') + traits * append_row(recovery_step, [rest_bend]'));
    vector[N] v = virtual_age(rep_vector(1, E), share .* ran, previous, passes)[epoch];
    vector[N] from = v + (start - since[epoch]);
    vector[V] age = from[event_row] + (event_time - start[event_row]);
    vector[V] at_events = log_intensity(age, beta, log_theta[event_row]) + log_factor[event_row];
    vector[N] expected = expected_events(from, from + (end - start), beta, log_theta) .* exp(log_factor);
    log_lik = by_shift(at_events, first_event)
              + shift_mixture(by_shift(expected, first_row), count, earlier, first_event, shift_sd);
  }
}
model {
  beta ~ lognormal(0, 0.75);
  q ~ uniform(0, 1);
  recovery_step ~ normal(0, 0.5);
  rest_bend ~ normal(0, 0.05);
  spread ~ exponential(1);
  shift_sd ~ exponential(1);
  slope ~ normal(0, 1);
  wiggle ~ exponential(3);
  spline_raw ~ std_normal();
  trip_edges ~ normal(0, 1);
  log_rate_ratio ~ normal(0, 2);
  log_events ~ normal(0, 10);
  u_raw ~ std_normal();
  target += sum(log_lik);
}
