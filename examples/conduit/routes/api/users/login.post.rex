// Trades an email and a password for a token.

// The rules for new accounts don't apply here: a malformed email is simply wrong.
blank = {}
for field in ["email", "password"] do
  unless isString(sent.(field)).size > 0 do blank.(field) = ["can't be blank"] end
end
unless blank == {} do res.abort(422, {errors: blank}) end

id = input.email and db.get(`email:${input.email.lower()}`)
user = id and json.parse(db.get(`user:${id}`))
unless user and input.password and crypto.password-verify(input.password, user.password-hash) do
  res.abort(401, {errors: {credentials: ["invalid"]}})
end

token = jwt.sign({sub: id, exp: token-expiry}, signing-key)
{user: {...user, id: none, password-hash: none, token: token}}
