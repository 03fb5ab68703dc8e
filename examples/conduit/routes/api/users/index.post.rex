// Registers a user.

for field in ["username", "email", "password"] do
  unless sent.(field) do errors.(field) = ["can't be blank"] end
end
unless errors == {} do res.abort(422, {errors: errors}) end

user = {
  id: db.incr("last-id:user")
  username: input.username
  email: input.email
  bio: null
  image: null
  password-hash: crypto.password-hash(input.password)
}

// Of all who want a name at the same moment, db.cas lets exactly one have it.
claimed = []
for field in ["username", "email"] do
  key = `${field}:${user.(field).lower()}`
  when db.cas(key, none, user.id) do
    claimed.push(key)
  else
    errors.(field) = ["has already been taken"]
  end
end
unless errors == {} do
  for key in claimed do db.delete(key) end
  res.abort(422, {errors: errors})
end

db.set(`user:${user.id}`, user)

res.status = 201
token = jwt.sign({sub: `${user.id}`, exp: token-expiry}, signing-key)
{user: {...user, id: none, password-hash: none, token: token}}
