// The row of a user after these changes, or a 409 if a name is taken.
extern before: {*: unknown}
extern changes: {*: unknown}

u = {...before, ...changes, password: none}
when changes.password do u.password_hash = crypto.password-hash(changes.password) end
u.username_key = u.username.lower()
u.email_key = u.email.lower()

errors = {}
for other in sql`select * from users where (username_key = ${u.username_key} or email_key = ${u.email_key}) and id <> ${u.id or 0}` do
  when other.username_key == u.username_key do errors.username = ["has already been taken"] end
  when other.email_key == u.email_key do errors.email = ["has already been taken"] end
end
unless errors == {} do res.abort(409, {errors: errors}) end
u
