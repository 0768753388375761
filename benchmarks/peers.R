# Times one job with one R package, for peers.py: Rscript peers.R PACKAGE JOB.json
arguments <- commandArgs(TRUE)
peer <- arguments[1]
if (!requireNamespace(peer, quietly = TRUE) || !requireNamespace("jsonlite", quietly = TRUE)) {
  cat('{"missing": true}\n')
  quit()
}
suppressMessages(library(peer, character.only = TRUE))
job <- jsonlite::fromJSON(arguments[2])
X <- read.csv(job$path)
set.seed(1)

# Each function prepares its input, and returns the work to be timed.
rotation <- function() {
  A <- as.matrix(X)
  k <- ncol(A)
  if (peer == "bifactor") {
    name <- if (job$criterion == "bi-geomin") "geomin" else "oblimin"
    return(function() {
      groups <- list(list(seq_len(nrow(A))), list(2:k))
      fit <- bifactor::rotate(A, name, if (job$oblique) "oblq" else "orth", blocks = groups, random_starts = 1000)
      list(answer = unname(fit$lambda), units = 1000)  # it does not count converged starts, so all are credited
    })
  }
  starts <- replicate(if (peer == "GPArotation") 100 else 1000, A %*% qr.Q(qr(matrix(rnorm(k * k), k))), simplify = FALSE)
  if (peer == "GPArotation") {
    solve <- if (job$oblique) GPArotation::bifactorQ else GPArotation::bifactorT
    one <- function(start) suppressWarnings(solve(start))
  } else {
    solve <- if (job$oblique) EFAtools:::.rotate_bifactor_oblq else EFAtools:::.rotate_bifactor_orth
    one <- function(start) solve(start, normalize = FALSE)
  }
  function() {
    fits <- Filter(function(fit) fit$convergence, lapply(starts, one))
    values <- sapply(fits, function(fit) if (peer == "GPArotation") tail(fit$Table[, 2], 1) else fit$value)
    list(answer = unname(unclass(fits[[which.min(values)]]$loadings)), units = length(fits))
  }
}

exact <- function() {
  S <- cov(X)
  function() {
    capture.output(fit <- Eebf::Ebfa_solver(S, job$n_groups))
    unique <- if (is.matrix(fit$D_est)) fit$D_est else diag(as.vector(fit$D_est))
    ratio <- solve(fit$L_est %*% fit$Psi_est %*% t(fit$L_est) + unique, S)
    list(answer = nrow(X) * (sum(diag(ratio)) - log(det(ratio)) - ncol(X)))
  }
}

graded <- function() {
  function() list(answer = mirt::extract.mirt(suppressWarnings(mirt::bfactor(X, job$groups, verbose = FALSE)), "logLik"))
}

polychoric <- function() {
  if (peer == "lavaan") return(function() list(answer = unname(unclass(lavaan::lavCor(X, ordered = names(X))))))
  codes <- as.matrix(X)
  function() list(answer = unname(bifactor::polyfast(codes, cores = 1)$correlation))
}

bifactor_syntax <- function() {
  line <- function(name, items) paste(name, "=~", paste(setdiff(names(X), "population")[items], collapse = " + "))
  groups <- sapply(setdiff(job$groups, -1), function(k) line(paste0("group", k), job$groups == k))
  paste(c(line("general", TRUE), groups), collapse = "\n")
}

robust <- function() {
  model <- bifactor_syntax()
  ordinal <- job$method == "wlsmv"
  function() {
    fit <- lavaan::cfa(model, X, orthogonal = TRUE, std.lv = TRUE, estimator = toupper(job$method),
                       ordered = if (ordinal) names(X), missing = if (ordinal) "pairwise" else "fiml")
    chi2 <- lavaan::lavInspect(fit, "test")[[2]]$stat  # fitMeasures would add indices that we do not compute
    list(answer = c(chi2, lavaan::standardizedSolution(fit)$se[seq_along(X)]))
  }
}

# The syntax of the ordinal levels is written before the clock starts. semTools leaves a bifactor model's means fixed.
invariance <- function() {
  model <- bifactor_syntax()
  items <- setdiff(names(X), "population")
  equal <- function(n) if (n) steps[seq_len(n)] else ""
  if (job$method == "ml") {
    steps <- c("loadings", "intercepts", "residuals")
    fit <- function(n) lavaan::cfa(model, X, group = "population", group.equal = equal(n), orthogonal = TRUE,
                                   std.lv = TRUE, missing = if (anyNA(X)) "fiml" else "listwise")
  } else {
    steps <- c("thresholds", "loadings", "intercepts", "residuals")
    syntax <- lapply(0:4, function(n) {
      text <- as.character(semTools::measEq.syntax(
        model, data = X, ordered = items, parameterization = "theta", ID.fac = "std.lv", ID.cat = "Wu.Estabrook.2016",
        group = "population", group.equal = equal(n), orthogonal = TRUE))
      if (n < 3) text else gsub("((general|group[0-9]+) ~ c\\(0, )0", "\\1NA", text)
    })
    fit <- function(n) lavaan::cfa(syntax[[n + 1]], X, group = "population", ordered = items, parameterization = "theta")
  }
  function() {
    fits <- lapply(0:length(steps), fit)
    for (n in seq_along(steps)) lavaan::lavTestLRT(fits[[n]], fits[[n + 1]])
    indices <- paste0(c("chisq", "cfi", "tli", "rmsea"), if (job$method == "ml") "" else ".scaled")
    list(answer = sapply(fits, function(each) unname(lavaan::fitMeasures(each, c(indices, "srmr"))[1])))
  }
}

confirmatory <- function() {
  model <- bifactor_syntax()
  missing <- if (anyNA(X)) "fiml" else "listwise"
  function() {
    fit <- lavaan::cfa(model, X, orthogonal = TRUE, std.lv = TRUE, meanstructure = TRUE, missing = missing, se = job$errors)
    list(answer = as.numeric(lavaan::logLik(fit)))
  }
}

work <- get(job$kind)()
times <- c()
while (length(times) < 15 && sum(times) < 3) {
  start <- Sys.time()
  result <- work()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
status <- if (file.exists("/proc/self/status")) grep("VmHWM", readLines("/proc/self/status"), value = TRUE) else "0"
result$peak <- as.numeric(gsub("\\D", "", status)) / 1024
result$seconds <- median(times) / (if (is.null(result$units)) 1 else result$units)
result$version <- as.character(packageVersion(peer))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = 12), "\n")
