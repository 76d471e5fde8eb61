// Data of every program. Time is in mean shift lengths, and covariates are standardised.
real log_time; // log of the mean shift length, in the user's unit
int<lower=1> D; // drivers; 1 when pooled
vector<lower=0>[D] count; // events of each driver

int<lower=1> G; // groups: the shifts if they have factors, and else the drivers
vector<lower=0>[G] group_count;
array[G] int<lower=1, upper=D> owner;
array[D] int<lower=1, upper=G> last_group;
int<lower=1> B;
vector[B] beyond; // 0, 1, 2, ...
vector[B] groups_beyond; // how many groups have more events than that

int<lower=1> J; // the quadrature rule for driver effects
matrix[3, J] node_powers;
vector[J] node_weight;
int<lower=1> newton_steps;

// The table of parameters, as in jplp.models.parameters. Beta is its first row.
int<lower=1> Q;
int<lower=1> P; // those that are free
array[Q] int<lower=0, upper=P> place; // in z; 0 if held at `low`
array[Q] int<lower=0, upper=1> is_bounded;
array[Q] real low;
array[Q] real<lower=0> width;
array[Q] int<lower=0, upper=Q> parent; // the row that is a penalised slope's standard deviation
array[Q] int<lower=0, upper=7> family;
array[Q] real prior_a;
array[Q] real prior_b;
array[Q] real prior_c;
array[Q] int<lower=0, upper=1> unit_free;
array[Q] int<lower=0, upper=1> by_beta;
array[Q] int<lower=0, upper=1> is_log;
array[Q] real scale;
array[Q] real origin;
vector[Q] event_x; // each slope's column, summed over events
int<lower=1, upper=Q> intercept_row;
int<lower=0, upper=Q> driver_sd_row; // 0 if there is none
int<lower=0, upper=Q> shift_sd_row;
