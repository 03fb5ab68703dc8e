// Opens the API to pages on any origin, and finds out who is calling.
// Leaves `signing-key` and, for a valid token, `token` and `viewer`.

res.headers.access-control-allow-origin = "*"
when method == "OPTIONS" do
  res.headers.access-control-allow-methods = "GET, POST, PUT, DELETE"
  res.headers.access-control-allow-headers = "authorization, content-type"
  res.headers.access-control-max-age = 86400
  res.abort(204, "")
end

signing-key = secrets.SIGNING_KEY or db.get("signing-key")
unless signing-key do
  // Several first requests may get here at once. One wins, and all read its key.
  db.cas("signing-key", none, crypto.random(32))
  signing-key = db.get("signing-key")
end
token-expiry = math.floor(time.now() / 1000) + config.token_days * 86400

token = isString(headers.authorization).starts-with("Token ").slice(6)
when claims = jwt.verify(token, signing-key) do
  viewer-record = db.get(`user:${claims.sub}`)
  viewer = json.parse(viewer-record)
end
unauthorized = {errors: {token: [token and "is invalid" or "is missing"]}}
