# The glmmTMB engine: set the problem, and read the answer off TMB's objects.

# The labels of each vector of variance and family parameters, as glmmTMB's vcov gives them.
tmb_labels <- function(model, pieces) {
  labels <- list()
  for (name in names(model$parts)) {
    key <- paste0("theta", suffixes[[name]])
    blocks <- blocks_of(model$blocks, name)
    sizes <- field(pieces[[paste0(name, "ReStruc")]], "blockNumTheta")
    if (length(blocks)) labels[[key]] <- unlist(Map(function(block, size) {
      sprintf("%s_%s.%d", key, block$label, seq_len(size))
    }, blocks, sizes))
  }
  if (length(pieces$parameters$psi)) labels$psi <- paste0("psi", seq_along(pieces$parameters$psi))
  labels
}

# Lay the user's starting and fixed values over `values`.
with_given <- function(values, model, pieces) {
  for (name in names(model$parts)) {
    part <- model$parts[[name]]
    given <- part$start[part$kept]
    # Some of a neighbouring fit's coefficients are worse than none of them.
    if (all(is.na(given)) || model$lenient && anyNA(given)) next
    transform <- as.matrix(part$transform)
    key <- pieces$key[[name]]
    values[[key]] <- backsolve(transform, ifelse(is.na(given), transform %*% values[[key]], given))
  }
  for (key in names(pieces$given)) values[[key]] <- ifelse(is.na(pieces$given[[key]]), values[[key]], pieces$given[[key]])
  values
}

# glmmTMB's pieces, with the `labels` of its parameters, the values `given`, and which are `held`.
tmb_problem <- function(model) {
  pieces <- tmb_structure(model)
  labels <- tmb_labels(model, pieces)
  read <- function(given) Map(given_values, list(given), names(labels), labels, list(model$dictionary))
  fixed <- setNames(read(model$fix), names(labels))
  if (!is.null(model$power)) fixed$psi <- qlogis(model$power - 1)
  pieces$given <- Map(function(fix, start) ifelse(is.na(fix), start, fix), fixed, read(model$start))
  # A neighbouring fit's SD of almost zero would start the search where the surface is flat.
  if (model$lenient && "theta" %in% names(fixed)) {
    vanished <- is.na(fixed$theta) & pieces$given$theta < log(predictor_unit(model)) - 5
    pieces$given$theta[vanished] <- NA
  }
  held <- lapply(pieces$parameters, function(value) logical(length(value)))
  held[names(fixed)] <- lapply(fixed, Negate(is.na))
  for (name in names(model$parts)) if (!ncol(model$parts[[name]]$X)) held[[pieces$key[[name]]]][] <- TRUE
  c(pieces, list(labels = labels, held = held))
}

# glmmTMB applies rr()'s loadings on one thread alone, and adds a prior on every thread.
safe_threads <- function(model) {
  threads <- model$control$threads %or% 1L
  serial <- c(if ("rr" %in% field(model$blocks, "structure")) "rr()",
              if (!is.null(model$priors)) "priors")
  if (threads == 1 || !length(serial)) return(threads)
  note("info", "One thread was used, since glmmTMB's likelihood with ", serial[1],
       " is wrong on several.")
  1L
}

# A rough count of the bytes that TMB's tapes take.
tape_bytes <- function(model) {
  effects <- sum(vapply(model$blocks, function(block) length(block$R@x), 0))
  1000 * length(model$y) + 300 * (length(model$parts$cond$X@x) + effects)
}

fit_glmmtmb <- function(model) {
  need("glmmTMB")
  check_memory(model, tape_bytes(model), "Use fewer records or terms.")
  TMB::openmp(safe_threads(model), DLL = "glmmTMB")
  pieces <- tmb_problem(model)
  pieces$parameters <- with_given(default_start(model, pieces), model, pieces)
  start <- if (is_quick(model)) quietly(informed_start(model, pieces))
  objective <- tmb_objective(pieces, start$values %or% pieces$parameters, pieces$held)
  on.exit(TMB::FreeADFun(objective$obj))
  objective$model <- model
  objective$key <- pieces$key[["disp"]]
  read_tmb(model, pieces, objective, best_end(objective, pieces, start))
}

read_tmb <- function(model, pieces, objective, best) {
  labels <- pieces$labels
  long <- unname(best$long)
  values <- objective$obj$env$parList(par = best$long)
  index <- objective$index
  coef_at <- Map(function(part, key) index[[key]][seq_len(ncol(part$X))], model$parts, pieces$key[names(model$parts)])
  extra_at <- unlist(index[names(labels)], use.names = FALSE)
  at <- c(unlist(coef_at, use.names = FALSE), extra_at)
  flat <- objective$free[best$flat]
  status <- function(where) ifelse(where %in% flat, "boundary", ifelse(where %in% c(objective$free, objective$random), "free", "fixed"))
  extra <- parameters(as.character(unlist(labels)), rep(sub("theta.*", "theta", names(labels)), lengths(labels)),
                      unlist(values[names(labels)]), status(extra_at))

  # Under REML the coefficients are inner parameters; move them to the outer side.
  joint <- best$joint
  inner <- objective$random %in% index$beta
  estimated <- objective$free
  V <- best$V
  G <- joint$G
  if (any(inner)) {
    columns <- solve_with(joint$L, unit_columns(length(inner), which(inner)))
    A <- -crossprod(columns, G)
    V <- rbind(cbind(columns[inner, , drop = FALSE] + A %*% V %*% t(A), A %*% V), cbind(V %*% t(A), V))
    G <- cbind(sparse(joint$H)[, inner, drop = FALSE], sparse(G))
    estimated <- c(objective$random[inner], estimated)
  }
  pick <- match(at, estimated)
  select <- Matrix::sparseMatrix(pick[!is.na(pick)], which(!is.na(pick)), x = 1, dims = c(length(estimated), length(at)))
  fit <- list(coef = lapply(coef_at, function(where) long[where]), status = lapply(coef_at, status), extra = extra,
              V = as.matrix(crossprod(select, V %*% select)), loglik = -best$value, checks = best$checks,
              route = paste0("glmmTMB, ", best$route, " route"))
  if (!length(model$blocks)) return(fit)
  fit$u <- long[objective$random[!inner]]
  fit$H <- joint$H[!inner, !inner, drop = FALSE]
  fit$G <- sparse(G)[!inner, , drop = FALSE] %*% select
  c(fit, tmb_covariances(model, pieces, objective, best$long, fit, extra_at, length(at)))
}

# glmmTMB leaves out the correlations of a diagonal term, and may give ar1's as its one coefficient.
reported_covariance <- function(block, sd, correlation) {
  d <- ncol(block$R)
  if (d == 1 || block$structure %in% c("diag", "homdiag")) {
    correlation <- diag(d)
  } else if (block$structure %in% c("ar1", "hetar1") && length(correlation) == 1) {
    correlation <- if (!is.na(correlation)) toeplitz(correlation[1]^(seq_len(d) - 1))
  }
  rely_on(length(sd) %in% c(1, d) && identical(dim(correlation), c(d, d)), "glmmTMB",
          "it reports each random term's SDs and whole correlation matrix")
  correlation * tcrossprod(rep_len(sd, d))
}

# The d by d loadings of rr(), with zeros past its rank. glmmTMB reports none for a zero part.
rr_loadings <- function(theta, d) {
  rank <- match(length(theta), cumsum(d:1))
  load <- diag(c(theta[seq_len(rank)], numeric(d - rank)), d)
  replace(load, lower.tri(load) & col(load) <= rank, theta[-seq_len(rank)])
}

# Each term's covariance matrix as TMB reports it, and its derivatives in theta.
tmb_covariances <- function(model, pieces, objective, long, fit, extra_at, k) {
  blocks <- model$blocks
  parts <- as.character(field(blocks, "part"))
  within <- ave(seq_along(parts), parts, FUN = seq_along)
  sizes <- as.integer(unlist(lapply(pieces[paste0(names(model$parts), "ReStruc")], field, "blockNumTheta")))
  params <- split(seq_len(sum(sizes)), rep(seq_along(sizes), sizes))
  simple <- sizes == 1 & field(blocks, "structure") %in% c("us", "diag", "homdiag")
  read <- function(long) {
    report <- if (!all(simple)) objective$obj$report(long)
    lapply(seq_along(blocks), function(i) {
      d <- ncol(blocks[[i]]$R)
      if (simple[i]) return(list(sigma = diag(exp(2 * long[[extra_at[params[[i]]]]]), d)))
      reported <- function(name) report[[paste0(name, suffixes[[parts[i]]])]][[within[i]]]
      sigma <- reported_covariance(blocks[[i]], reported("sd"), reported("corr"))
      if (blocks[[i]]$structure != "rr") return(list(sigma = sigma))
      load <- rr_loadings(long[extra_at[params[[i]]]], d)
      rely_on(all(abs(tcrossprod(load) - sigma) <= 1e-8 * sum(load^2), na.rm = TRUE), "glmmTMB",
              "rr()'s parameters are the diagonal of its loadings, then the rest by column")
      list(sigma = tcrossprod(load), load = load)
    })
  }
  fitted <- read(long)
  q <- vapply(blocks, function(block) ncol(block$R) * length(block$levels), 0)
  direct <- zeros(sum(q), k)
  for (i in seq_along(blocks)) {
    fitted[[i]]$params <- params[[i]]
    fitted[[i]]$jacobian <- matrix(0, length(fitted[[i]]$sigma), sizes[i])
  }
  # Terms do not share parameters, so one evaluation moves the j-th parameter of them all.
  for (j in seq_len(max(sizes))) {
    movable <- which(sizes >= j & !is.na(extra_at[vapply(params, `[`, 0L, j)]))
    if (!length(movable)) next
    where <- extra_at[vapply(params[movable], `[`, 0L, j)]
    up <- read(replace(long, where, long[where] + 1e-5))
    down <- read(replace(long, where, long[where] - 1e-5))
    for (i in movable) {
      fitted[[i]]$jacobian[, j] <- (up[[i]]$sigma - down[[i]]$sigma) / 2e-5
      if (is.null(up[[i]]$load)) next
      rows <- sum(q[seq_len(i - 1)]) + seq_len(q[i])
      direct[rows, k - length(extra_at) + params[[i]][j]] <-
        as.vector(((up[[i]]$load - down[[i]]$load) / 2e-5) %*% matrix(fit$u[rows], ncol(up[[i]]$load)))
    }
  }
  loadings <- Map(function(block, term, size) {
    if (is.null(term$load)) unit_columns(size) else repeat_diagonal(term$load, length(block$levels))
  }, blocks, fitted, q)
  list(blocks = fitted, direct = direct, loadings = block_diagonal(blocks = loadings))
}
