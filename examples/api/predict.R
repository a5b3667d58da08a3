# Fit, and predict for a new hospital, from R.

api <- function(route, body = NULL) {
  answer <- httr::VERB(
    if (is.null(body)) "GET" else "POST",
    paste0(Sys.getenv("METAHUNT_URL"), "/v1/", route),
    httr::add_headers(Authorization = paste("Bearer", Sys.getenv("METAHUNT_TOKEN"))),
    httr::content_type_json(),
    body = if (!is.null(body)) jsonlite::toJSON(body, auto_unbox = TRUE, digits = NA)
  )
  content <- jsonlite::fromJSON(httr::content(answer, "text", encoding = "UTF-8"))
  if (httr::http_error(answer)) stop(content$detail, call. = FALSE)
  content
}

fit <- api("analyses/recovery/fits", list(method = "auto"))
while (fit$state %in% c("queued", "running")) {
  Sys.sleep(1)
  fit <- api(paste0("fits/", fit$id))
}
if (fit$state == "failed") stop(fit$error, call. = FALSE)

hospitals <- data.frame(setting = "rural", beds = 150, mean_age = 52)
result <- api(
  "analyses/recovery/predictions",
  list(fit = fit$id, targets = hospitals, alpha = 0.2, functional = "mean")
)
print(result$predictions[c("estimate", "lower", "upper")], row.names = FALSE)
