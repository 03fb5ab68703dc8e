// Runs before every route in this folder and below, static files included.
res.headers.x-content-type-options = "nosniff"
res.headers.x-frame-options = "DENY"
