# Times one job of speed.py with the authors' R package, and writes what it computed.
# Arguments: the job, and the folder that holds W.csv and F.csv.
library(MetaHunt)
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[2], name)
W <- read.csv(path("W.csv"), header = FALSE)
functions <- unname(as.matrix(read.csv(path("F.csv"), header = FALSE)))

started <- proc.time()
if (arguments[1] == "search") {
  curve <- cv_error_curve(functions, W, K_range = 2:10, seed = 1)
  result <- cross_conformal(functions, W, W[1:5, ], curve$K[which.min(curve$cv_error)], seed = 1)$upper
} else {
  result <- predict(metahunt(functions, W, K = 4), W[1:5, ])
}
seconds <- sum((proc.time() - started)[1:2])

set.seed(1)
write(sample(rep(1:5, length.out = nrow(W))), path("folds.txt"), ncolumns = 1)
write.table(result, path("result.txt"), row.names = FALSE, col.names = FALSE)
cat(seconds, extSoftVersion()[["BLAS"]], sep = "\n")
