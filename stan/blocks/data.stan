// Data of every program. Time is in mean shift lengths, and covariates are standardised.
int<lower=1> D; // drivers; 1 when pooled
int<lower=0> K; // covariates
vector<lower=0>[D] count; // events of each driver
vector[K] event_x; // covariates, summed over events
real log_time; // log of the mean shift length, in the user's unit
vector<lower=0>[K] x_step; // what each covariate was divided by

int<lower=1> J; // the quadrature rule for driver effects
matrix[3, J] node_powers;
vector[J] node_weight;

// Beta, kappa or q, and the spread: their places in z (0 if held at `low`) and their bounds.
int<lower=1> P;
array[3] int<lower=0, upper=P> place;
array[3] real low;
array[3] real<lower=0> width;

// Priors of those three, of the level, and of the K slopes.
array[4 + K] int<lower=1, upper=7> family;
array[4 + K] real prior_a;
array[4 + K] real prior_b;
array[4 + K] real prior_c;
array[4 + K] int<lower=0, upper=1> unit_free;
