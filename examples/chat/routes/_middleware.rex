// Leaves `me`, the name of whoever is signed in, and the key of their `session`.

res.headers.content-security-policy = "default-src 'self'; img-src 'self' blob:; frame-ancestors 'none'"
res.headers.x-content-type-options = "nosniff"

session = cookies.session and `session:${crypto.hash("sha256", cookies.session)}`
me = db.get(session)
