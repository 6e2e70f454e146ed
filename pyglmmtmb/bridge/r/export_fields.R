# What a script needs to fit a field with glmmTMB alone. These functions are copied into it, and
# share no code with the engine, so that each checks the other.

# A field of a known range, as a function of positions that gives columns for us(). They
# interpolate between the vertices, and carry each one's SD, so that one SD is left to estimate.
mesh_field <- function(x, y, corners, range) {
  triangles <- matrix(corners, ncol = 3, byrow = TRUE)
  mass <- numeric(length(x))
  stiffness <- diag(0, length(x))
  planes <- list()
  for (k in seq_len(nrow(triangles))) {
    at <- triangles[k, ]
    shape <- cbind(1, x[at] - x[at[1]], y[at] - y[at[1]])
    planes[[k]] <- solve(shape)
    area <- abs(det(shape)) / 2
    mass[at] <- mass[at] + area / 3
    stiffness[at, at] <- stiffness[at, at] + area * crossprod(planes[[k]][-1, ])
  }
  mass[mass == 0] <- mean(mass[mass > 0])
  covariance <- mean(mass) * crossprod(sqrt(mass) * solve(diag(mass) + range^2 / 8 * stiffness))
  columns <- function(east, north) {
    weights <- matrix(NA, length(east), length(x))
    depth <- rep(-1e-6, length(east))
    for (k in seq_along(planes)) {
      at <- triangles[k, ]
      shares <- cbind(1, east - x[at[1]], north - y[at[1]]) %*% planes[[k]]
      least <- pmin(shares[, 1], shares[, 2], shares[, 3])
      inside <- which(least > depth)
      depth[inside] <- least[inside]
      weights[inside, ] <- 0
      weights[inside, at] <- shares[inside, ]
    }
    weights * (weights > 1e-9) * rep(sqrt(diag(covariance)), each = length(east))
  }
  structure(columns, root = chol(cov2cor(covariance)))
}

# A start or a map with one entry for each field, `at` these places, as us() takes it: that entry
# for the SD of every vertex, then the correlations, which are held.
field_theta <- function(theta, at, field) {
  root <- attr(field, "root")
  correlations <- (root / rep(diag(root), each = nrow(root)))[upper.tri(root)]
  entries <- as.list(as.numeric(theta))
  if (is.factor(theta)) correlations[] <- NA
  entries[at] <- lapply(entries[at], function(sd) c(rep(sd, nrow(root)), correlations))
  if (is.factor(theta)) factor(unlist(entries)) else unlist(entries)
}
