// Exposure is a sum over rows, as in jplp.inference.exposure.
int<lower=1> N;
array[G] int<lower=1, upper=N> last_row;
vector<lower=0, upper=1>[N] aged; // 0 if the row starts at age 0
int<lower=1> KR;
matrix[N, KR] features; // beta multiplies the first
array[KR] int<lower=1, upper=Q> row_slope;

// Columns that change within a row are those of cells, and each row is a weighted sum of cells.
int<lower=1> C;
int<lower=0> KC;
matrix[C, KC] cell_features;
array[KC] int<lower=1, upper=Q> cell_slope;
int<lower=1> M;
array[M] int<lower=1, upper=C> cell;
vector[M] cell_weight;
array[N] int<lower=1, upper=M> last_cell;
