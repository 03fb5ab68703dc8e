// Opens the API to pages on any origin. For a valid token, leaves `token` and `viewer`.

res.headers.access-control-allow-origin = "*"
when method == "OPTIONS" do
  res.headers.access-control-allow-methods = "GET, POST, PUT, DELETE"
  res.headers.access-control-allow-headers = "authorization, content-type"
  res.headers.access-control-max-age = 86400
  res.abort(204, "")
end

token = isString(headers.authorization).starts-with("Token ").slice(6)
claims = token and jwt.verify(token, lib.signing-key())
viewer = claims and sql`select * from users where id = ${claims.sub}`.0
