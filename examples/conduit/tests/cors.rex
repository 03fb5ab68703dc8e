// A page on another origin can call the API and read its errors.

preflight = request("OPTIONS", "/api/user", {headers: {origin: "https://app.example.test"}})
assert-equal(preflight.status, 204)
assert(preflight.headers.access-control-allow-methods.contains("PUT"), "PUT is allowed")
assert(preflight.headers.access-control-allow-headers.contains("authorization"), "a token may be sent")

for address, expected in {"/api/tags": 200, "/api/user": 401, "/api/absent": 404} do
  answer = request("GET", address)
  assert-equal([answer.status, answer.headers.access-control-allow-origin], [expected, "*"])
end
assert-equal(request("GET", "/api/absent").json, {errors: {request: ["not found"]}})
