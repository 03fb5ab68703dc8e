// Registering, logging in and changing an account.

ada = {username: "ada", email: "ada@example.test", password: "difference engine"}
joined = request("POST", "/api/users", {body: {user: ada}})
assert-equal(joined.status, 201)
assert-equal({...joined.json.user, token: none}, {username: "ada", email: ada.email, bio: null, image: null})
as-ada = {authorization: `Token ${joined.json.user.token}`}

assert-equal(request("GET", "/api/user", {headers: as-ada}).json, joined.json)
assert-equal(request("GET", "/api/user").json, {errors: {token: ["is missing"]}})
forged = jwt.sign({sub: "1"}, "another key")
expired = jwt.sign({sub: "1", exp: 1}, db.get("signing-key"))
for token in ["nonsense", forged, expired] do
  answer = request("GET", "/api/user", {headers: {authorization: `Token ${token}`}})
  assert-equal([answer.status, answer.json], [401, {errors: {token: ["is invalid"]}}])
end

// A refused registration names the field, and keeps none of its names.
bob = {username: "bob", email: "bob@example.test", password: "long enough"}
for case in [
  {change: {username: "ADA"}, status: 409, errors: {username: ["has already been taken"]}}
  {change: {email: ada.email}, status: 409, errors: {email: ["has already been taken"]}}
  {change: {username: " "}, errors: {username: ["can't be blank"]}}
  {change: {username: 7}, errors: {username: ["must be a string"]}}
  {change: {email: "bob"}, errors: {email: ["is invalid"]}}
  {change: {password: ""}, errors: {password: ["can't be blank"]}}
  {change: {password: "seven77"}, errors: {password: ["is too short (minimum is 8 characters)"]}}
] do
  answer = request("POST", "/api/users", {body: {user: {...bob, ...case.change}}})
  assert-equal([answer.status, answer.json.errors], [case.status or 422, case.errors])
end
assert-equal(request("POST", "/api/users", {body: "{oops"}).status, 422)
assert-equal(request("POST", "/api/users", {body: {user: bob}}).status, 201)

assert-equal(request("POST", "/api/users/login", {body: {user: ada}}).json.user.username, "ada")
for wrong in [{password: "no"}, {password: "not the password"}, {email: "nobody@example.test"}] do
  assert-equal(request("POST", "/api/users/login", {body: {user: {...ada, ...wrong}}}).status, 401)
end
for malformed in [{password: null}, {email: "a@"}, {email: "@b"}, {email: "ada"}] do
  assert-equal(request("POST", "/api/users/login", {body: {user: {...ada, ...malformed}}}).status, 422)
end

// A change that is refused changes nothing.
clash = {username: "countess", email: bob.email}
assert-equal(request("PUT", "/api/user", {headers: as-ada, body: {user: clash}}).status, 409)
for password in ["", "seven77", null] do
  assert-equal(request("PUT", "/api/user", {headers: as-ada, body: {user: {password: password}}}).status, 422)
end
assert-equal(request("GET", "/api/profiles/countess").status, 404)
assert-equal(request("GET", "/api/user", {headers: as-ada}).json, joined.json)

// A change that is saved frees the old names and the old password.
countess = {username: "countess", email: "countess@example.test", password: "analytical engine", bio: "Poet"}
changed = request("PUT", "/api/user", {headers: as-ada, body: {user: {...countess, id: 2}}})
assert-equal({...changed.json.user, token: none}, {...countess, password: none, image: null})
assert-equal(request("POST", "/api/users/login", {body: {user: countess}}).status, 200)
assert-equal(request("POST", "/api/users/login", {body: {user: {...countess, password: ada.password}}}).status, 401)
assert-equal(request("GET", "/api/profiles/ada").status, 404)
assert-equal(request("GET", "/api/profiles/bob").json.profile.bio, null)
assert-equal(request("POST", "/api/users", {body: {user: ada}}).status, 201)
assert-equal(request("PUT", "/api/user", {headers: as-ada, body: {user: {bio: ""}}}).json.user.bio, null)

// Any password of eight characters or more will do.
for password in ["eight888", "        ", ["long" for n in 1..100].join("")] do
  assert-equal(request("PUT", "/api/user", {headers: as-ada, body: {user: {password: password}}}).status, 200)
  assert-equal(request("POST", "/api/users/login", {body: {user: {...countess, password: password}}}).status, 200)
end
