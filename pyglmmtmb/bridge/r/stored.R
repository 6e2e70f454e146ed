# mgcv's smooths as plain data, and back.
#
# A saved fit may come from anywhere, and mgcv runs a variable's name as R code if the data lack it.
# So a stored smooth has no text but generated names and the words below, and no function or call.

smooth_words <- c(
  paste0(c("mgcv", "tprs", "ts", "cr", "cs", "cyclic", "cpspline", "Bspline", "duchon", "gp", "sos",
           "tensor", "t2"), ".smooth"),
  "pspline.smooth", "duchon.spline", "random.effect", "fs.interaction", "sz.interaction",
  "qr", "sweepDrop", "factor", "no constraints", "NA"
)
smooth_attributes <- c("names", "dim", "class", "levels", "qrc", "nCons", "indi", "del.index")

is_plain_text <- function(text) text %in% smooth_words | grepl("^[ev][0-9]+(L[0-9]+)?_$", text)

is_plain <- function(x) {
  if (is.character(x)) all(is_plain_text(x)) else is.list(x) || is.atomic(x) && !is.null(x)
}

# The smooth as plain data, which must predict the first few of the records' `columns` as it does.
stored_smooth <- function(smooth, columns) {
  stored <- plain_smooth(smooth)
  few <- as_frame(lapply(columns, utils::head, 20))
  again <- quietly(mgcv::PredictMat(revived_smooth(stored), few))
  rely_on(all.equal(c(again), c(mgcv::PredictMat(smooth, few)), tolerance = 1e-12), "mgcv",
          "a smooth's numbers and class are all that PredictMat needs")
  stored
}

# A value and its attributes. Design and penalty matrices play no part in prediction.
plain_smooth <- function(x) {
  if (is.list(x)) {
    entries <- unclass(x)
    wanted <- vapply(entries, is_plain, NA) & !smooth_key(c(0, entries)) %in% c("X", "S", "Xb")
    stored <- list(items = lapply(unname(entries[wanted]), plain_smooth),
                   keys = names(entries)[wanted])
  } else {
    stored <- list(value = as.vector(unclass(x)))
  }
  kept <- attributes(x)[intersect(smooth_attributes[-1], names(attributes(x)))]
  kept$class <- kept$class[is_plain_text(kept$class)]
  c(stored, list(attributes = lapply(Filter(length, Filter(is_plain, kept)), plain_smooth)))
}

refuse_smooth <- function() {
  fail("data", "This fit has a smooth that pyglmmtmb did not write. Fit the model again.")
}

# A list can only come from `items`, so that all that is in it is checked in turn.
revived_smooth <- function(stored) {
  x <- if (is.null(stored[["value"]])) {
    setNames(lapply(stored[["items"]], revived_smooth), stored[["keys"]])
  } else if (is.atomic(stored[["value"]])) {
    as.vector(stored[["value"]])
  }
  if (!is_plain(x) || !all(names(stored$attributes) %in% smooth_attributes[-1])) refuse_smooth()
  for (name in names(stored$attributes)) attr(x, name) <- revived_smooth(stored$attributes[[name]])
  if (inherits(x, "random.effect")) {
    x$form <- reformulate(paste(x$term, collapse = ":"), intercept = FALSE, env = baseenv())
  }
  x
}
