res.headers.x-request-id = headers.x-request-id or time.uuid()
res.headers.x-content-type-options = "nosniff"
res.headers.x-frame-options = "DENY"
