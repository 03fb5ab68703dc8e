// Lets in only callers with a key. The database holds each key's hash, never the key.

key = isString(headers.authorization).starts-with("Bearer ").slice("Bearer ".size)
key-name = key and db.get(`key:${crypto.hash("sha256", key)}`)
unless key-name do
  res.headers.www-authenticate = "Bearer"
  res.abort(401, {error: "send a valid key as `Authorization: Bearer KEY`"})
end
res.headers.cache-control = "no-store"
