// Runs before every page, API call and static file.

// Stored text is escaped when it is rendered. Should that ever fail, no inline script runs.
// Markdown aligns a table's columns with `style` attributes, and may take a picture from anywhere.
res.headers.content-security-policy = "default-src 'self'; style-src-attr 'unsafe-inline'; img-src * data:; frame-ancestors 'none'"
res.headers.x-content-type-options = "nosniff"
