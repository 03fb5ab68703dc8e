// Stores a new or changed user, or answers 409 if a name is taken. Call it in a transaction.
extern user: {id: integer, *: unknown}
extern before: {*: unknown} | none

errors = {}
for field in ["username", "email"] do
  when before do db.delete(`${field}:${before.(field).lower()}`) end
  unless db.cas(`${field}:${user.(field).lower()}`, none, user.id) do
    errors.(field) = ["has already been taken"]
  end
end
unless errors == {} do res.abort(409, {errors: errors}) end
db.set(`user:${user.id}`, user)
