// Runs before every page, API call and static file.

// Stored text is escaped when it is rendered. Should that ever fail, no inline script runs.
res.headers.content-security-policy = "default-src 'self'; img-src 'self' https:; frame-ancestors 'none'"
res.headers.x-content-type-options = "nosniff"
