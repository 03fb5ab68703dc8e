// Changes the caller's account. Other records point to its id, so they follow a new name.

unless errors == {} do res.abort(422, {errors: errors}) end

user = {...viewer, ...input, password: none}
when input.password do
  user.password-hash = crypto.password-hash(input.password)
end

// Claim new names first, and free the old ones only once the change is saved.
claimed = []
outgrown = []
for field in ["username", "email"] do
  old-key = `${field}:${viewer.(field).lower()}`
  new-key = `${field}:${user.(field).lower()}`
  when new-key == old-key do continue end

  when db.cas(new-key, none, user.id) do
    claimed.push(new-key)
    outgrown.push(old-key)
  else
    errors.(field) = ["has already been taken"]
  end
end

saved = errors == {} and db.cas(`user:${user.id}`, viewer-record, user)
for key in saved and outgrown or claimed do db.delete(key) end

unless errors == {} do res.abort(422, {errors: errors}) end
unless saved do res.abort(409, {errors: {user: ["was changed by another request; try again"]}}) end

{user: {...user, id: none, password-hash: none, token: token}}
